"""A few weighted draws that stand for many."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import nnls

from bayesdeg.numerics.compiled import Array, Indices


def compress_draws(draws: Array, degree: int) -> tuple[Indices, Array]:
    """Pick rows of ``draws`` and positive weights that keep all its moments up to ``degree``.

    By Caratheodory's theorem there are no more of them than moments, and non-negative least squares finds
    them. They average any smooth function of the parameters almost as the whole sample does.
    """
    varying = draws[:, np.ptp(draws, axis=0) > 0]
    if not varying.shape[1]:
        return np.zeros(1, dtype=np.int64), np.ones(1)
    positive = (varying > 0).all(axis=0)
    scores = np.where(positive, np.log(np.where(positive, varying, 1.0)), varying)
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    axes, spread, _ = np.linalg.svd(scores, full_matrices=False)
    white = axes[:, spread > 1e-9 * spread[0]] * np.sqrt(len(draws))
    moments = np.array(
        [
            white[:, list(term)].prod(axis=1)
            for order in range(degree + 1)
            for term in combinations_with_replacement(range(white.shape[1]), order)
        ]
    )
    moments /= np.sqrt((moments**2).mean(axis=1, keepdims=True))
    # Unit columns steer the greedy solver to central draws, where a smooth function is best known.
    lengths = np.linalg.norm(moments, axis=0)
    weights = nnls(moments / lengths, moments.mean(axis=1), maxiter=50 * len(draws))[0] / lengths
    chosen = np.flatnonzero(weights > 0)
    return chosen, weights[chosen] / weights.sum()
