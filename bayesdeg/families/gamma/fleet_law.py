"""How a fleet's readings arise from a gamma process: conditions, start, measurement and threshold."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from bayesdeg.core.draws import ByUnit
from bayesdeg.core.parameters import Parameter, take
from bayesdeg.core.shapes import ShapeFunction
from bayesdeg.core.threshold import SharedThreshold
from bayesdeg.data.columns import listed
from bayesdeg.data.covariates import Covariates, effect
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.resolution import on_grid
from bayesdeg.errors import DataError
from bayesdeg.families.gamma.design import Design, Intervals
from bayesdeg.families.gamma.kernels import level_filters
from bayesdeg.numerics.compiled import Array, Indices
from bayesdeg.numerics.threads import in_threads

_READINGS_A_THREAD = 600


@dataclass(frozen=True, eq=False)
class FleetLaw:
    """Every parameter of a gamma model, as numbers or as vectors of draws.

    Attributes
    ----------
    shape_fn, rate, rate_shape
        As in `GammaProcess`; ``rate_shape`` is infinite without random effects.
    covariates, coefficients
        Conditions multiply the shape that is gained by exp(x . coefficients).
    noise, resolution
        The standard deviation of the measurement error, or None; the grid of the readings, or 0.
    t0, x0
        The age at which wear starts, and the wear then, if the first readings are modelled too.
    threshold
        The threshold, if it belongs to the model.
    """

    shape_fn: ShapeFunction
    rate: Parameter
    rate_shape: Parameter = np.inf
    covariates: Covariates = field(default_factory=Covariates)
    coefficients: tuple[Parameter, ...] = ()
    noise: Parameter | None = None
    resolution: float = 0.0
    t0: Parameter = 0.0
    x0: Parameter | None = None
    threshold: SharedThreshold | None = None

    _BY_DRAW = ("rate", "rate_shape", "noise", "t0", "x0")

    @property
    def unit_effects(self) -> bool:
        """Whether each unit has a rate of its own."""
        return bool(np.isfinite(self.rate_shape).any())

    @property
    def filtered(self) -> bool:
        """Whether the true levels are hidden by noise or rounding."""
        return self.noise is not None or self.resolution > 0

    def values(self) -> list[Parameter]:
        """Every finite parameter. One that differs by unit stands here by its first unit's draws."""
        own = [getattr(self, name) for name in self._BY_DRAW]
        shared = self.threshold.values() if self.threshold else ()
        every = [*self.shape_fn.parameters.values(), *self.coefficients, *shared, *own]
        every = [value.of(0) if isinstance(value, ByUnit) else value for value in every]
        return [value for value in every if value is not None and np.isfinite(value).all()]

    def take(self, draws: Indices, units: Indices | None = None) -> "FleetLaw":
        """The distribution at the given draws, and for parameters that differ by unit at these units."""
        changes = {
            name: take(getattr(self, name), draws, units)
            for name in self._BY_DRAW
            if getattr(self, name) is not None
        }
        coefficients = tuple(take(value, draws) for value in self.coefficients)
        threshold = self.threshold and self.threshold.take(draws)
        shape_fn = self.shape_fn.take(draws, units)
        return replace(self, shape_fn=shape_fn, coefficients=coefficients, threshold=threshold, **changes)  # type: ignore[arg-type]

    def updated_rate(self, gained: Array, worn: Array) -> tuple[Array, Array]:
        """The mean and the shape of a unit's own rate, once it has gained this shape and this wear."""
        shape = self.rate_shape + gained
        return shape / (self.rate_shape / self.rate + worn), shape

    def design(self, fleet: Fleet) -> Design:
        """The fleet's statistics for this distribution."""
        return Design(fleet, self.covariates.design(fleet), self.shape_fn.name == "linear")

    def effect(self, x: Array) -> Array:
        """How much faster than at the reference conditions shape is gained: (rows, draws)."""
        return effect(x, self.coefficients)

    def gain(self, intervals: Intervals) -> Array:
        """The shape gained on each interval: (intervals, draws)."""
        start, dt = intervals.start[:, None] - self.t0, intervals.dt[:, None]
        if np.any(self.t0):  # A new unit may be read before its wear starts.
            start, dt = np.maximum(start, 0), np.maximum(dt + np.minimum(start, 0), 0)
        gain = self.shape_fn.gain(start, dt)
        return gain * self.effect(intervals.x) if self.coefficients else gain

    def opening(self, design: Design, units: Indices | slice = slice(None)) -> tuple[Array, Array]:
        """The shape and the wear gained between (t0, x0) and each unit's first reading: (units, draws)."""
        fleet, first = design.fleet, design.fleet.first[units]
        gain = self.shape_fn(np.maximum(fleet.age[first, None] - self.t0, 0)) * self.effect(design.x[first])
        return gain, fleet.wear[first, None] - np.asarray(self.x0)

    def filter(self, design: Design, arguments: tuple[np.ndarray, ...]) -> Array:
        """Run `level_filters` for each draw, on ``design.for_filter``: (draws, lives, 6)."""
        rows = self.filter_rows(design)
        # Threads pay only where one pass takes longer than handing it over.
        cores = None if len(design.fleet.time) > 50 else 1
        return np.array(in_threads(lambda row: self.filter_once(row, arguments)[1], list(rows), cores))

    def filter_once(self, row: Array, arguments: tuple[np.ndarray, ...]) -> tuple[Array, Array]:
        """The results of `level_filters` for one row of `filter_rows`."""
        if self.noise is None:  # Most of this filter's work is a table that all units share.
            return level_filters.rounded(row, *arguments)
        interval, wear, bounds, detail = arguments
        count = min(1 + len(wear) // _READINGS_A_THREAD, len(bounds) - 1, 4)
        cuts = np.linspace(0, len(bounds) - 1, count + 1).astype(int)
        shares = [bounds[first : last + 1] for first, last in pairwise(cuts)]
        found = in_threads(lambda share: level_filters.noisy(row, interval, wear, share, detail), shares)
        return np.sum([total for total, _ in found], axis=0), np.vstack([units for _, units in found])

    def filter_rows(self, design: Design) -> Array:
        """Its parameters, one row per draw."""
        size = self.resolution if self.noise is None else np.sqrt(self.noise**2 + self.resolution**2 / 12)
        gain, tail = (
            self.gain(design.intervals),
            np.array(np.broadcast_arrays(self.rate, self.rate_shape, size)),
        )
        tail = tail.reshape(3, -1)
        count = max(gain.shape[1], tail.shape[1])
        return np.vstack([np.broadcast_to(part, (len(part), count)) for part in (gain, tail)]).T.copy()

    def check(self, fleet: Fleet) -> None:
        """Refuse readings that cannot arise under this distribution."""
        check_readings(fleet, self.shape_fn.name != "linear", self.noise is not None, self.resolution)


def check_readings(fleet: Fleet, ageing: bool, noise: bool, resolution: float) -> None:
    """Refuse negative ages for a shape that depends on age, and increments that the model rules out."""
    steps = fleet.steps
    if ageing and (fleet.age < 0).any():
        raise DataError(
            f"{fleet.source}, {fleet.place(int(fleet.age.argmin()))}: the time is negative, and this shape "
            "counts age from time 0. Give start_time (--start-time), the time at which units were new."
        )
    if noise:
        return
    against = steps.wear < -0.02 * resolution
    if against.any():
        at = steps.reading[against][0]
        raise DataError(
            f"{fleet.source}, {fleet.place(at)}: the reading goes from {fleet.values[at - 1]:g} to "
            f"{fleet.values[at]:g}, a {'decrease' if fleet.scale.rises else 'rise'} against the trend, which "
            f"a gamma process cannot make. There are {against.sum():,} such increment(s), in units "
            f"{listed(fleet.units[np.unique(steps.unit[against])])}. If readings have errors, use "
            "noise=True (--noise); if wear really recovers, PerturbedGammaModel or WienerModel (--model "
            "perturbed, --model wiener); if units were repaired, mark it (--maintenance)."
        )
    if resolution and not (fits := on_grid(steps.wear, resolution)).all():
        raise DataError(
            f"{fleet.source}, {fleet.place(steps.reading[~fits][0])}: the increment of "
            f"{steps.wear[~fits][0]:g} is not a multiple of the resolution {resolution:g}. Give the grid "
            "that the readings lie on, or use noise=True."
        )
