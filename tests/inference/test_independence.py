import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.independence import independence_metropolis


def _sample(logp, good_enough=lambda points: True):
    settings = {"draws": 2000, "chains": 4, "good_enough": good_enough, "rng": np.random.default_rng(1)}
    return independence_metropolis(logp, np.zeros(3), np.eye(3), **settings)


def test_a_far_skewed_and_cusped_target():
    laws = stats.loggamma(1.5, loc=4, scale=0.05), stats.laplace(-3, 0.01), stats.norm(0, 2)
    chains = _sample(lambda x: sum(law.logpdf(x[:, i]) for i, law in enumerate(laws)))
    assert chains.acceptance > 0.6
    for i, law in enumerate(laws):
        assert stats.kstest(chains.points[:, ::5, i].ravel(), law.cdf).pvalue > 0.005


def test_chains_that_fail_are_run_again_longer():
    verdicts = iter([False, True])
    chains = _sample(lambda x: -0.5 * (x**2).sum(axis=1), lambda points: next(verdicts))
    assert (chains.thinning, chains.points.shape) == (2, (4, 2000, 3))


def test_a_target_that_is_zero_everywhere():
    with pytest.raises(bd.EstimationError, match="zero nearly everywhere"):
        _sample(lambda x: np.full(len(x), -np.inf))
