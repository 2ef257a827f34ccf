"""The adaptive model's mode, and a short run of Hamiltonian Monte Carlo from it.

It has too many parameters for importance sampling, and NUTS would spend seconds on loading PyMC and
compiling.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesdeg.errors import EstimationError
from bayesdeg.families.adaptive.kernels import state
from bayesdeg.families.adaptive.kernels.coordinates import SCALARS
from bayesdeg.families.adaptive.kernels.trajectories import Posterior, log_density, to_point, trajectory
from bayesdeg.families.adaptive.scaled import Scaled
from bayesdeg.inference.diagnostics import SHORT_RUN, chain_figures
from bayesdeg.inference.progress import progress
from bayesdeg.inference.sampling import Sampling
from bayesdeg.numerics.compiled import Array, Mask
from bayesdeg.numerics.minimum import minimum
from bayesdeg.numerics.threads import in_threads

_ACCEPTANCE, _TUNING_ROUNDS, _ROUND = 0.8, 10, 4
#: Readings times draws of all chains: what a run aims to spend, and the most that it may.
_USUAL_WORK, _MOST_WORK = 3e5, 1.5e6


def posterior_of(data: Scaled, means: Array, sds: Array) -> Posterior:
    """The posterior under these Normal priors. A sum's weights are those of a typical increment."""
    data, sums = data.in_canonical_order(), np.zeros((3, len(means)))
    ends = np.flatnonzero(data.table[:, state.INTERVAL])
    interval, settling = data.table[ends, state.INTERVAL], data.table[ends, state.SETTLING]
    gain = max(np.diff(data.table[:, state.WEAR])[ends - 1].mean(), 0.01 * interval.mean())
    drifts, noises, reversions = sums[:, SCALARS:]
    drifts[[state.DRIFT_WEAR, state.DRIFT_TIME]] = gain, interval.mean()
    reversions[[state.REVERT_WEAR, state.REVERT_TIME]] = gain, interval.mean()
    noises[[state.NOISE_WEAR, state.NOISE_TIME, state.NOISE_RATE]] = (
        gain,
        interval.mean(),
        gain**2 / interval.mean(),
    )
    noises[[state.SETTLE, state.ERROR]] = np.median(settling), 1.0
    return Posterior(
        data.table, data.design, data.bounds, data.rounding, means, sds, sums / sums.sum(axis=1)[:, None]
    )


def _laplace(posterior: Posterior) -> tuple[Array, Array]:
    """In the sampler's coordinates: the mode, and the covariance there, which is at most the priors'."""

    def cost(position: Array) -> tuple[float, Array]:
        value, gradient = log_density(posterior, position)
        return min(-value, 1e12), -gradient

    mode = minimum(
        cost, np.zeros(len(posterior.means)), jac=True, maxfun=600, maxcor=30, ftol=1e-10, gtol=1e-3
    )
    if cost(mode)[0] == 1e12:
        raise EstimationError("The likelihood is zero wherever it was tried. Look for wild readings.")
    rows = np.array([cost(mode + move)[1] - cost(mode - move)[1] for move in 0.01 * np.eye(len(mode))])
    bends, turn = np.linalg.eigh((rows + rows.T) / 0.04)
    return mode, turn / np.maximum(bends, 1.0) @ turn.T


def mode(posterior: Posterior) -> tuple[Array, Array]:
    """The mode and the covariance there, in the likelihood's coordinates."""
    position, covariance = _laplace(posterior)
    point, slopes = to_point(posterior, position)
    jacobian = (np.eye(len(point)) + (posterior.sums > 0).T @ slopes) * posterior.sds
    return point, jacobian @ covariance @ jacobian.T


def _run_chain(
    posterior: Posterior, position: Array, root: Array, step: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The position and the gradient after each trajectory, and its log acceptance ratio."""
    (value, gradient), rows = log_density(posterior, position), []
    for _ in range(count):
        # A short step now and then lets a chain out of a narrow neck.
        size = step * rng.uniform(0.7, 1.3) * (0.35 if rng.random() < 0.15 else 1.0)
        moved, momentum = position.copy(), rng.standard_normal(len(position))
        energy = momentum @ momentum / 2 - value
        there, slope = trajectory(posterior, moved, momentum, gradient, root, size)
        log_ratio = min(energy + there - np.sum(np.minimum(np.abs(momentum), 1e9) ** 2) / 2, 0.0)
        if -rng.exponential() < log_ratio:
            position, value, gradient = moved, there, slope
        rows.append((position, gradient, log_ratio))
    positions, gradients, log_ratios = map(np.array, zip(*rows, strict=True))
    return positions, gradients, log_ratios


def _metric(positions: Array, gradients: Array, at_mode: Array) -> Array:
    """A root of the geometric mean of the draws' covariance and their gradients' inverse one, as in nutpie.

    Variances near 0 have skewed posteriors, whose width the mode does not show.
    """
    trust = len(positions) / (len(positions) + 30)
    spread = (1 - trust) * at_mode + trust * np.cov(positions.T)
    root = np.linalg.cholesky(
        (1 - trust) * np.linalg.inv(at_mode) + trust * gradients.T @ gradients / len(gradients)
    )
    values, vectors = np.linalg.eigh(root.T @ spread @ root)
    return np.ascontiguousarray(np.linalg.solve(root.T, vectors * values**0.25 @ vectors.T))


def sample(
    posterior: Posterior, sampling: Sampling, lives: Callable[[Array], Array]
) -> tuple[Array, Array, Mask]:
    """Points, (chains, draws, coordinates); what ``lives`` makes of them; and which trajectories diverged.

    Unless the number of draws was stated, large data get fewer, and a run goes on for a bounded time until
    the chains agree on those lives.
    """
    start, covariance = _laplace(posterior)
    root, steps = np.ascontiguousarray(np.linalg.cholesky(covariance)), np.full(sampling.chains, 0.3)
    rngs = np.random.default_rng(sampling.random_seed).spawn(sampling.chains)
    draws = most = sampling.draws
    if "draws" not in sampling.stated:
        work = len(posterior.table) * sampling.chains
        draws, most = (
            int(np.clip(_USUAL_WORK / work, 64, draws)),
            int(np.clip(_MOST_WORK / work, 128, 8 * draws)),
        )
    rounds = -(-sampling.tune // _ROUND) if "tune" in sampling.stated else _TUNING_ROUNDS
    wanted = sampling.target_accept if "target_accept" in sampling.stated else _ACCEPTANCE
    runs: list[list[Array]] = []

    def one(count: int, chain: int) -> tuple[Array, Array, Array]:
        last = runs[-1][0][chain, -1] if runs else start
        return _run_chain(posterior, last, root, steps[chain], count, rngs[chain])

    def extend(count: int) -> None:
        # Short runs let an interruption through.
        for size in np.diff(np.r_[0:count:32, count]):
            parts = in_threads(partial(one, size), range(sampling.chains), sampling.cores)
            runs.append([np.array(part) for part in zip(*parts, strict=True)])
            advance(size)

    def joined(first: int, part: int) -> Array:
        return np.concatenate([run[part] for run in runs[first:]], axis=1)

    def retune(log_ratios: Array, gain: float, metric: bool) -> None:
        # The share rejected grows about as the square of the step.
        steps[:] *= ((1 - wanted) / np.clip(-np.expm1(log_ratios).mean(axis=1), 0.02, 1)) ** gain
        if metric:
            positions, gradients = (joined(1, part).reshape(-1, len(start)) for part in (0, 1))
            root[:] = _metric(positions, gradients, covariance)

    def result() -> tuple[Array, Array, Mask]:
        points = np.array([[to_point(posterior, at)[0] for at in chain] for chain in joined(rounds, 0)])
        return points, np.array([lives(chain) for chain in points]), joined(rounds, 2) < -1000

    with progress("Sampling", rounds * _ROUND + draws, sampling.progressbar) as advance:
        for done in range(1, rounds + 1):
            extend(_ROUND)
            retune(
                runs[-1][2],
                0.5 / max(done - 2, 1) ** 0.7,
                done > 1 and done in (rounds // 3, 2 * rounds // 3),
            )
        extend(draws)
        found = result()
        while (length := found[0].shape[1]) < most and not _is_enough(found[1]):
            retune(joined(rounds, 2)[:, -length // 3 :], 0.4, True)
            extend(min(length // 2, most - length))
            found = result()
    return found


def _is_enough(lives: Array) -> bool:
    """Whether the chains pass their checks with room to spare."""
    r_hat, ess = chain_figures(lives)
    return bool(r_hat.max() - 1 <= (SHORT_RUN.r_hat - 1) / 2 and ess.min() >= 2 * SHORT_RUN.ess)
