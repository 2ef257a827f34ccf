"""The search for a smooth function's minimum."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from bayesdeg.numerics.compiled import Array

_LIBRARIES = ThreadpoolController()
_LIMITING = threading.Lock()


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so one caller at a time sets and lifts it."""
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _LIBRARIES.limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMITING.release()


def minimum(
    cost: Callable[[Array], float | tuple[float, Array]],
    start: Array,
    *,
    jac: bool | str | None = None,
    bounds: Array | None = None,
    **options: float,
) -> Array:
    """Where SciPy's L-BFGS-B ends, given these arguments. The caller checks that it is a minimum."""
    # Its tiny solves wake OpenBLAS's threads, which then spin on the cores that other fits and kernels need.
    with _serial_blas():
        return minimize(cost, start, jac=jac, method="L-BFGS-B", bounds=bounds, options=options).x
