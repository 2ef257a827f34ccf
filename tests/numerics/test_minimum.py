import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bayesdeg.numerics.minimum import _LIBRARIES, minimum


def blas_threads():
    return {library["num_threads"] for library in _LIBRARIES.select(user_api="blas").info()}


def test_a_search_uses_one_blas_thread_and_overlapping_ones_restore_the_users_setting():
    if not blas_threads():
        pytest.skip("this BLAS has no threads to limit")
    started, ended, seen, others = threading.Event(), threading.Event(), set(), []

    def outlasting(point):
        started.set()
        ended.wait(30)
        raise ZeroDivisionError

    def cost(point):
        if not others:
            others.append(pool.submit(minimum, outlasting, point))
            started.wait(30)
        seen.update(blas_threads())
        return float(((point - 1) ** 2).sum())

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        found = minimum(cost, np.zeros(2))
        ended.set()
        with pytest.raises(ZeroDivisionError):
            others[0].result()
        assert seen == {1} and blas_threads() == {2}
    np.testing.assert_allclose(found, 1, atol=1e-5)
