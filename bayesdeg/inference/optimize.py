"""Maximum likelihood for a few parameters, by finite differences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bayesdeg.errors import EstimationError
from bayesdeg.inference.estimate import Estimate, delta_method
from bayesdeg.numerics.compiled import Array
from bayesdeg.numerics.minimum import minimum

_Cost = Callable[[Array], float]
_STEP = 0.005  # Finite-difference step, in standard errors.
_REACH = 25.0  # How far a coordinate may move from its start.


@dataclass(frozen=True)
class Guess:
    """A free parameter's typical value, and its prior's spread: of the logarithm, unless it is signed."""

    centre: float
    spread: float
    signed: bool = False

    def at(self, coordinate: float) -> float:
        """The value at an optimiser's coordinate, which is 0 at the centre and of order 1."""
        return coordinate * self.spread / 2 if self.signed else self.centre * np.exp(coordinate)

    def coordinate(self, value: float) -> float:
        """The inverse of `at`."""
        return 2 * value / self.spread if self.signed else float(np.log(value / self.centre))


@dataclass(frozen=True)
class Edge:
    """A boundary at which the likelihood may be highest.

    Attributes
    ----------
    coordinate, value
        Which free coordinate, and a value of it that is as good as the limit.
    parameters : tuple of str
        The parameters that have no standard error there.
    note : str
        What to tell the user.
    """

    coordinate: int
    value: float
    parameters: tuple[str, ...]
    note: str


def maximize(
    log_likelihood: Callable[[Mapping[str, float]], float],
    transform: Callable[[Array], Mapping[str, float]],
    start: ArrayLike,
    *,
    n_observations: int,
    signed: Sequence[str] = (),
    edges: Sequence[Edge] = (),
    slope: Callable[[Array], tuple[float, Array]] | None = None,
    remedy: str = "Use method='bayes', or a model with fewer parameters.",
) -> Estimate:
    """Find the maximum-likelihood estimate and its covariance.

    Parameters
    ----------
    log_likelihood : callable
        Takes the parameters by name.
    transform : callable
        From a vector of unconstrained coordinates of order 1 (logs, as a rule) to the parameters by name.
    start : array_like
        Coordinates to start from.
    n_observations : int
        For the BIC.
    signed : sequence of str
        Parameters that may be negative.
    edges : sequence of Edge
        Boundaries at which the estimate may rest.
    slope : callable, optional
        The log-likelihood and its gradient in the coordinates, where that is faster than differences.
    remedy : str
        Ends the message if there is no maximum.

    Returns
    -------
    Estimate
        The parameters at the maximum, with their covariance and the log-likelihood.

    Raises
    ------
    EstimationError
        If the search does not end at a strict local maximum.
    """
    point = np.array(start, dtype=float)
    free, reached = np.ones(len(point), dtype=bool), []

    def cost(coordinates: Array) -> float:
        whole = point.copy()
        whole[free] = coordinates
        with np.errstate(all="ignore"):
            value = -float(log_likelihood(transform(whole)))
        return value if np.isfinite(value) else np.inf

    def with_gradient(coordinates: Array) -> tuple[float, Array]:
        whole = point.copy()
        whole[free] = coordinates
        with np.errstate(all="ignore"):
            value, gradient = slope(whole)  # type: ignore[misc]
        return -value, -gradient[free]

    descend = partial(_descend, cost, with_gradient if slope else None, n_observations)
    if not np.isfinite(cost(point)):
        raise EstimationError(f"The likelihood is zero or undefined at the starting values. {remedy}")
    point[free] = descend(point)
    for edge in edges:
        if not free[edge.coordinate]:
            continue
        inside, best = point.copy(), cost(point[free])
        point[edge.coordinate], free[edge.coordinate] = edge.value, False
        # A likelihood may creep up without end towards the boundary, and draw the search past this value.
        beyond = inside[edge.coordinate] / edge.value > 1
        if beyond or cost(point[free]) < best + 0.5:
            point[free] = descend(point[free])
        if beyond or cost(point[free]) < best + 1e-4:
            reached.append(edge)
        else:
            point[:], free[edge.coordinate] = inside, True
    polished = _polish(cost, point[free])
    if polished is None:
        raise EstimationError(
            f"The likelihood has no clear maximum: the data do not determine every parameter. {remedy}"
        )
    spread = np.zeros((len(point), len(point)))
    point[free], spread[np.ix_(free, free)] = polished
    values, covariance = delta_method(transform, point, spread)
    pinned = np.isin(list(values), [name for edge in reached for name in edge.parameters])
    covariance[pinned], covariance[:, pinned] = np.nan, np.nan
    notes = tuple(edge.note for edge in reached)
    best, details = -cost(point[free]), {"coordinates": point.tolist()}
    return Estimate(
        values, covariance, tuple(signed), best, len(point), n_observations, notes, details=details
    )


def _descend(
    cost: _Cost, with_gradient: Callable[[Array], tuple[float, Array]] | None, size: int, start: Array
) -> Array:
    origin, scale = cost(start), max(size, 1)

    def scaled(point: Array) -> float:
        # Far from the optimum the cost can be huge or infinite; arcsinh keeps line searches in range.
        return float(np.arcsinh(min((cost(point) - origin) / scale, 1e12)))

    def scaled_with_gradient(point: Array) -> tuple[float, Array]:
        value, gradient = with_gradient(point)  # type: ignore[misc]
        if not np.isfinite(value + gradient.sum()):
            return float(np.arcsinh(1e12)), np.zeros(len(point))
        return float(np.arcsinh((value - origin) / scale)), gradient / np.hypot(scale, value - origin)

    bounds = np.column_stack([start - _REACH, start + _REACH])
    options = {"ftol": 1e-11, "gtol": 1e-6, "maxiter": 300, "finite_diff_rel_step": 1e-5}
    function, jac = (scaled, "3-point") if with_gradient is None else (scaled_with_gradient, True)
    return minimum(function, start, jac=jac, bounds=bounds, **options)


def derivatives(cost: _Cost, point: Array, axes: Array) -> tuple[Array, Array]:
    """Gradient and Hessian in coordinates whose unit vectors are the rows of ``axes``."""
    centre = cost(point)
    up, down = (np.array([cost(point + sign * axis) for axis in axes]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        bend = up + down - 2 * centre
        hessian = np.diag(bend)
        for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
            both = cost(point + axes[i] + axes[j]) + cost(point - axes[i] - axes[j]) - 2 * centre
            hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
        return (up - down) / 2, hessian


def _polish(cost: _Cost, point: Array) -> tuple[Array, Array] | None:
    """Newton steps along the Hessian's own axes, until the step is a tiny part of a standard error."""
    axes = 1e-3 * np.eye(len(point))
    for iteration in range(40):
        gradient, hessian = derivatives(cost, point, axes)
        if not np.isfinite(hessian).all():
            return None
        bends, turn = np.linalg.eigh(hessian)
        whitened = (turn / np.sqrt(np.maximum(np.abs(bends), 1e-30))).T
        scores, errors = whitened @ gradient, whitened @ axes
        step = -scores @ errors
        lengths = np.linalg.norm(errors, axis=1, keepdims=True)
        if iteration and bends[0] > 0 and np.linalg.norm(scores) < 1e-3:
            return (point + step, errors.T @ errors) if lengths.max() < 100 else None
        step /= max(1.0, np.abs(step).max())
        here = cost(point)
        point = next(
            (point + share * step for share in 0.5 ** np.arange(12) if cost(point + share * step) < here),
            point,
        )
        axes = errors * np.minimum(_STEP, 0.02 / lengths)
    return None
