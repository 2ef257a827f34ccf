"""Adaptive importance sampling from the mode, for posteriors of a few parameters.

It runs on NumPy priors and the reference likelihood, so needs no PyMC and compiles nothing. Every point
that is evaluated counts, where NUTS spends ten or more on an effective draw.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesdeg.core.parameters import Parameters
from bayesdeg.inference.optimize import derivatives
from bayesdeg.inference.priors import Unconstrained
from bayesdeg.inference.progress import progress
from bayesdeg.inference.proposals import TEMPERED_SIZE, Pool, effective_size, fit_proposal, tempered, warm_up
from bayesdeg.inference.sampling import Sampling
from bayesdeg.numerics.compiled import Array
from bayesdeg.numerics.minimum import minimum
from bayesdeg.numerics.threads import in_threads

#: The effective sample size that is aimed at, and the most evaluations that are spent on it.
_EFFORT = {"cheap": (2500, 16_000), "costly": (600, 4000)}


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail (Vehtari et al. 2024), by the fit of Zhang and Stephens (2009).

    ArviZ has the same, but importing it takes longer than the sampling.
    """
    size = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    top = np.exp(np.sort(log_weights)[-size - 1 :] - log_weights.max())
    tail, count = top[1:] - top[0], 30 + int(np.sqrt(size))
    if not (quartile := tail[int(size / 4 + 0.5) - 1]) > 0:
        return np.inf
    thetas = 1 / tail[-1] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-thetas[:, None] * tail).mean(axis=1)
    theta = softmax(size * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
    return float((size * np.log1p(-theta * tail).mean() + 5) / (size + 10))


def _laplace(cost: Callable[[Array], float], start: Array, widths: Array) -> tuple[Array, Array]:
    """The mode, and the covariance of the normal approximation there: at most that of the priors."""
    origin = cost(start)

    def tamed(point: Array) -> float:  # Far from the mode the cost is huge or infinite.
        return float(30 * np.arcsinh(min(cost(point) - origin, 1e12) / (30 + abs(origin))))

    mode = minimum(tamed, start, maxfun=600, ftol=1e-8, eps=1e-6)
    axes = 0.02 * np.diag(widths)
    for _ in range(2):  # The second pass takes its differences along the axes that the first found.
        hessian = np.nan_to_num(derivatives(cost, mode, axes)[1], posinf=0.0, neginf=0.0)
        inverse = np.linalg.inv(axes / widths)
        bends, turn = np.linalg.eigh(inverse @ hessian @ inverse.T)
        axes = (turn / np.sqrt(np.maximum(np.abs(bends), 1.0))).T * widths
    return mode, axes.T @ axes


def sample(
    priors: Mapping[str, Unconstrained],
    derive: Callable[[Parameters], Parameters],
    log_likelihood: Callable[[Parameters], float],
    sampling: Sampling,
    costly: bool,
) -> xr.DataTree:
    """Draws of what ``derive`` makes of the free parameters, resampled from the weighted points."""
    rng, (wanted, most) = (
        np.random.default_rng(sampling.random_seed),
        _EFFORT["costly" if costly else "cheap"],
    )

    wanted = min(wanted, max(600, sampling.chains * sampling.draws * 4 // 5))

    def parameters(point: Array) -> Parameters:
        return derive({name: prior.value(z) for (name, prior), z in zip(priors.items(), point, strict=True)})

    def cost(point: Array) -> float:
        with np.errstate(all="ignore"):  # Points from far in a tail overflow, and get no weight.
            prior = sum(prior.log_density(z) for prior, z in zip(priors.values(), point, strict=True))
            value = prior + log_likelihood(parameters(point)) if prior > -300 else -np.inf
        return -float(value) if np.isfinite(value) else np.inf

    start, widths = np.array([(prior.centre, prior.width) for prior in priors.values()]).T

    def log_densities(points: Array) -> Array:
        # The kernels of a costly likelihood run without the GIL.
        return -np.array(in_threads(cost, list(points), sampling.cores if costly else 1))

    pool, (mode, covariance) = Pool(log_densities, rng), _laplace(cost, start, widths)
    with progress("Sampling", None, sampling.progressbar) as advance:
        warm_up(pool, mode, 1.2 * covariance, wanted / 6, most // 400)
        advance(pool.evaluations)
        while True:
            points, log_weights = pool.weighted()
            size, k = effective_size(log_weights), pareto_k(log_weights)
            if (size >= wanted and k < 0.6) or pool.evaluations >= most:
                break
            more = int(np.clip(1.3 * (wanted - size), wanted / 3, pool.evaluations * 2))
            pool.extend(fit_proposal(points, tempered(log_weights, TEMPERED_SIZE), rng), more)
            advance(more)
    shape = sampling.chains, sampling.draws
    marks = (np.arange(np.prod(shape)) + rng.random()) / np.prod(shape)
    chosen = np.minimum(np.searchsorted(np.cumsum(softmax(log_weights)), marks), len(points) - 1)
    kept = points[rng.permutation(chosen)].T
    log_priors = {name: prior.log_density(z) for (name, prior), z in zip(priors.items(), kept, strict=True)}
    groups = {"posterior": parameters(kept), "log_prior": log_priors}
    tree = as_tree(groups, shape)
    tree["posterior"].attrs |= {
        "sampler": "importance sampling",
        "ess": min(size, len(chosen)),
        "pareto_k": k,
    }
    return tree


def as_tree(groups: Mapping[str, Parameters], shape: tuple[int, int]) -> xr.DataTree:
    """Groups of variables, each with all its draws on the first axis, in the form that ArviZ takes."""

    def dataset(variables: Parameters) -> xr.Dataset:
        arrays = {
            name: (
                ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(np.ndim(draws) - 1))),
                np.reshape(draws, (*shape, *np.shape(draws)[1:])),
            )
            for name, draws in variables.items()
        }
        coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        return xr.Dataset(arrays, coords, attrs={"inference_library": "bayesdeg"})

    return xr.DataTree.from_dict({name: dataset(variables) for name, variables in groups.items()})
