"""Independence Metropolis with a learned proposal, for posteriors of a few parameters.

It needs no gradient, so cusps do not trouble it, and about two evaluations give one effective draw where
NUTS takes ten or more. Proposals do not depend on the chains, so they are evaluated in batches.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from bayesdeg.errors import EstimationError
from bayesdeg.numerics.compiled import Array

_ROUND = 200  # Points in a round of warm-up.
_MAX_ROUNDS = 60
_TEMPERED_SIZE = 50.0
_LEARNED_SIZE = 400.0
_BURN_IN = 25
_THINNING = (1, 2, 4, 8)


@dataclass(frozen=True)
class _Mixture:
    """Student t laws: (weight, centre, scale matrix, degrees of freedom) each."""

    parts: list[tuple[float, Array, Array, float]]

    def by_part(self, x: Array) -> Array:
        # Whitening by the diagonal keeps SciPy from taking a very narrow coordinate for a singular one.
        rows = []
        for weight, centre, matrix, df in self.parts:
            sd = np.sqrt(np.diag(matrix))
            law = stats.multivariate_t(shape=matrix / np.outer(sd, sd), df=df)
            rows.append(np.log(weight) + law.logpdf((x - centre) / sd) - np.log(sd).sum())
        return np.array(rows)

    def logpdf(self, x: Array) -> Array:
        return np.asarray(logsumexp(self.by_part(x), axis=0))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        weights, centres, matrices, dfs = map(np.array, zip(*self.parts, strict=True))
        part = rng.choice(len(weights), size, p=weights / weights.sum())
        normal = np.linalg.cholesky(matrices)[part] @ rng.standard_normal((size, centres.shape[1], 1))
        return centres[part] + normal[..., 0] * np.sqrt(dfs[part] / rng.chisquare(dfs[part]))[:, None]


def _size(log_weights: Array) -> float:
    return float(1 / np.sum(softmax(log_weights) ** 2))


def _tempered(log_weights: Array, size: float) -> Array:
    """Weights flattened just enough to have this effective size."""
    finite = np.isfinite(log_weights)
    if finite.sum() <= size:
        raise EstimationError("The posterior is zero nearly everywhere it was tried. Widen the priors.")
    kept, weights = log_weights[finite], np.zeros(len(finite))
    power = 1.0 if _size(kept) >= size else np.exp(brentq(lambda p: _size(np.exp(p) * kept) - size, -700, 0))
    weights[finite] = softmax(power * kept)
    return weights


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    centre = np.average(x, axis=0, weights=weights)
    return centre, np.atleast_2d(np.cov(x.T, aweights=weights, bias=True))


def _fit_mixture(x: Array, weights: Array, rng: np.random.Generator) -> _Mixture:
    """A few EM steps on weighted points, and one wide part that keeps the importance ratios bounded."""
    centre, matrix = _moments(x, weights)
    size = 1 / np.sum(weights**2)
    count = int(np.clip(size // 150, 1, 6))
    mixture = _Mixture([(1 / count, start, matrix, 20.0) for start in rng.choice(x, count, p=weights)])
    for _ in range(25):
        parts = []
        for share in (softmax(mixture.by_part(x), axis=0) + 1e-12) * weights:
            own_centre, own = _moments(x, share)
            # A part with few points leans on the overall shape.
            trust = size * share.sum() / (size * share.sum() + 15)
            parts.append((0.9 * share.sum(), own_centre, trust * own + (1 - trust) * matrix, 20.0))
        mixture = _Mixture(parts)
    return _Mixture([*mixture.parts, (0.1, centre, 2 * matrix, 4.0)])


class _Pool:
    """Every point evaluated so far, weighted as one sample from all the proposals together."""

    def __init__(self, logp: Callable[[Array], Array], rng: np.random.Generator) -> None:
        self.logp, self.rng = logp, rng
        self.rounds: list[tuple[_Mixture, Array, Array]] = []
        self.evaluations = 0

    def extend(self, proposal: _Mixture, size: int) -> tuple[Array, Array]:
        x = proposal.draw(size, self.rng)
        logp = self.logp(x)
        # Far in a tail the parameters overflow; such points have no posterior mass.
        logp = np.where(np.isfinite(logp), logp, -np.inf)
        self.rounds.append((proposal, x, logp))
        self.evaluations += size
        return x, logp

    def weighted(self) -> tuple[Array, Array]:
        x, logp = (np.concatenate([part[i] for part in self.rounds]) for i in (1, 2))
        mixed = logsumexp([np.log(len(points)) + law.logpdf(x) for law, points, _ in self.rounds], axis=0)
        return x, logp - mixed


def _warm_up(pool: _Pool, centre: Array, matrix: Array) -> None:
    for _ in range(_MAX_ROUNDS):
        proposal = _Mixture([(1.0, centre, matrix, 8.0)])
        x, logp = pool.extend(proposal, _ROUND)
        pooled, log_weights = pool.weighted()
        if np.isfinite(log_weights).any() and (size := _size(log_weights)) >= _TEMPERED_SIZE:
            if size >= _LEARNED_SIZE:
                return
            centre, matrix = _moments(pooled, softmax(log_weights))
        else:
            centre, matrix = _moments(x, _tempered(logp - proposal.logpdf(x), _TEMPERED_SIZE))


def _walk(log_ratios: Array, rng: np.random.Generator) -> np.ndarray:
    """For each chain and step, which of its proposals it stands on."""
    at = np.zeros(log_ratios.shape, dtype=np.int64)
    hurdles = log_ratios + rng.standard_exponential(log_ratios.shape)
    chains = np.arange(len(at))
    for step in range(1, len(at[0])):
        at[:, step] = np.where(hurdles[:, step] > log_ratios[chains, at[:, step - 1]], step, at[:, step - 1])
    return at


@dataclass(frozen=True)
class Chains:
    """Draws (chains, draws, parameters), with their log densities and the work they took."""

    points: Array
    logp: Array
    acceptance: float
    thinning: int
    evaluations: int


def independence_metropolis(
    logp: Callable[[Array], Array],
    centre: Array,
    matrix: Array,
    *,
    draws: int,
    chains: int,
    good_enough: Callable[[Array], bool],
    rng: np.random.Generator,
) -> Chains:
    """Sample a density on all of R^d.

    Tempered importance sampling learns a mixture of t laws, which is then held fixed, so that the chains have
    exactly the target law. Chains that are not ``good_enough`` become further warm-up for longer, thinned
    ones.

    Parameters
    ----------
    logp : callable
        The log density, up to a constant, at each row of a matrix.
    centre, matrix : ndarray
        A rough mean, and a covariance that errs on the wide side.
    draws, chains : int
        Draws kept in each chain, and the number of chains.
    good_enough : callable
        Judges points of shape (chains, draws, d).
    rng : Generator
        The source of randomness.
    """
    pool = _Pool(logp, rng)
    _warm_up(pool, centre, matrix)
    for thinning in _THINNING:
        x, log_weights = pool.weighted()
        proposal = _fit_mixture(x, _tempered(log_weights, _TEMPERED_SIZE), rng)
        length = (_BURN_IN + draws) * thinning
        x, values = pool.extend(proposal, chains * length)
        at = _walk((values - proposal.logpdf(x)).reshape(chains, length), rng)
        kept = (at + length * np.arange(chains)[:, None])[:, _BURN_IN * thinning :: thinning]
        if good_enough(x[kept]):
            break
    return Chains(x[kept], values[kept], float(np.mean(np.diff(at) != 0)), thinning, pool.evaluations)
