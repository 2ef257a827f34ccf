"""The process of a fitted adaptive model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesdeg.core.law import Law
from bayesdeg.core.parameters import Parameter
from bayesdeg.core.process import WearProcess
from bayesdeg.core.random_thresholds import RandomThreshold, is_random
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.covariates import Conditions, Covariates
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError
from bayesdeg.families.adaptive.forecast import AdaptiveForecast, TabulatedLife
from bayesdeg.families.adaptive.kernels import coordinates, paths, strays
from bayesdeg.families.adaptive.kernels.state import INTERVAL, WEAR
from bayesdeg.families.adaptive.kernels.trajectories import Posterior
from bayesdeg.families.adaptive.scaled import Ranges, Scaled, snapped
from bayesdeg.numerics.compiled import Array, Indices
from bayesdeg.numerics.threads import in_threads

#: Up to this many units, fitted or planned for, each gets this many draws and paths.
_EFFORT = ((250, 1024, 8192), (5000, 256, 1024), (np.inf, 64, 256))
_STRAY_DRAWS = 16
_BATCH = 50  # Units that a thread takes at a time.


class AdaptiveProcess(WearProcess):
    """Wear under an `AdaptiveModel`, whose fit gives one as ``fit.process``.

    Attributes
    ----------
    points : ndarray
        The parameters in the kernels' coordinates, one draw a row.
    ranges, covariates, resolution
        Those of the model.
    n_units : int
        How many units were fitted. Any part of a fleet is forecast as finely as the whole.
    beyond : Extrapolation
        How the rate goes on beyond the levels and the ages that were fitted.
    """

    def __init__(
        self, points: Array, ranges: Ranges, covariates: Covariates, resolution: float, n_units: int
    ) -> None:
        self.points, self.ranges, self.covariates, self.resolution = points, ranges, covariates, resolution
        self.n_draws, self.n_units, self.beyond = len(points), n_units, paths.Extrapolation()

    def __repr__(self) -> str:
        return f"<AdaptiveProcess: {self.n_draws} draw(s)>"

    def draws(self, most: int) -> paths.Draws:
        """At most this many draws, evenly spaced, as the kernels take them."""
        return self._unpacked(self.points[self._thinned(most)])

    def _thinned(self, most: int) -> Indices:
        return np.linspace(0, self.n_draws, min(most, self.n_draws), endpoint=False).astype(np.int64)

    def _unpacked(self, points: Array) -> paths.Draws:
        rounding = float(snapped(self.resolution / self.ranges.span)) ** 2 / 12
        parts = zip(*(coordinates.unpack(point, rounding)[:3] for point in snapped(points)), strict=True)
        curves, weights, dispersions = map(np.array, parts)
        running_in, oldest = self.ranges.time(np.array([self.ranges.running_in, self.ranges.oldest]))
        return paths.Draws(curves, weights, dispersions, coordinates.AGE_KNOTS, running_in, oldest)

    def test_lives(self, data: Posterior, points: Array) -> Array:
        """For the sampler's checks: at each point, the log times that a few units take on an unlucky path.

        Each goes from the middle of its history, by a third of the fleet's range of wear.
        """
        chosen = np.unique(np.linspace(0, len(data.bounds) - 2, 4).round().astype(int))
        rows = [
            np.arange(first, (first + end) // 2 + 1)
            for first, end in zip(data.bounds[chosen], data.bounds[chosen + 1], strict=True)
        ]
        table, design = data.table[np.concatenate(rows)], data.design[np.concatenate(rows)]
        bounds = np.r_[0, np.cumsum([len(part) for part in rows])]
        ages, last = np.add.reduceat(table[:, INTERVAL], bounds[:-1]), bounds[1:] - 1
        ahead = design[last, coordinates.AGE_KNOTS :].copy()
        units = paths.Units(table, design, bounds, ages, ahead, np.zeros((len(rows), 2)))
        scores = np.full((len(points), 1, paths.SCORES), 0.3)
        scores[..., paths.RATE] = 1.0
        times = paths.crossing_times(
            self._unpacked(points),
            self.beyond,
            units,
            np.arange(len(rows)),
            table[last, WEAR] + 1 / 3,
            scores,
        )
        return np.log(np.clip(times[..., 0].T, 1e-9, 1e9))

    def _strays(self, table: Array, design: Array, bounds: Indices) -> Array:
        """The rows of `strays.find`, worked out on every core."""
        few = self.draws(_STRAY_DRAWS)
        find = partial(strays.find, few.level_curves, few.weights, few.dispersions, table, design)
        parts = [bounds[first : first + _BATCH + 1] for first in range(0, len(bounds) - 1, _BATCH)]
        return np.vstack(in_threads(find, parts))

    def _forecast(
        self, fleet: Fleet, threshold: Threshold, past: Covariates, ahead: Array
    ) -> AdaptiveForecast:
        """``past`` codes the covariates of the readings, and ``ahead`` has each unit's to come."""
        scaled = Scaled.of(fleet, self.ranges, past, self.resolution)
        last, width = scaled.bounds[1:] - 1, len(self.covariates.names)
        design = np.pad(scaled.design, [(0, 0), (0, width - len(past.names))])
        coming = snapped(ahead / self.covariates.spreads)[fleet.unit[last]]
        found = self._strays(scaled.table, design, scaled.bounds)
        units = paths.Units(
            scaled.table, design, scaled.bounds, self.ranges.age(fleet.age[last]), coming, found
        )
        count = max(self.n_units, fleet.n_units)
        n_draws, n_paths = next(effort for most, *effort in _EFFORT if count <= most)
        kept = self._thinned(n_draws)
        draws = self._unpacked(self.points[kept])
        return AdaptiveForecast(
            draws, self.beyond, self.ranges, units, fleet, threshold, n_paths, kept, self.n_draws
        )

    def forecast_units(
        self, fleet: Fleet, threshold: Threshold, conditions: Conditions | None = None
    ) -> AdaptiveForecast:
        """What lies ahead of each unit, given its own readings."""
        ahead = self.covariates.design(fleet, conditions)[fleet.last]
        forecast = self._forecast(fleet, threshold, self.covariates, ahead)
        forecast.resolution = self.resolution
        return forecast

    def life(
        self, threshold: Parameter | RandomThreshold, level: Parameter, conditions: Conditions | None = None
    ) -> Law:
        """The distribution of a new unit's life, by default at the reference conditions."""
        if is_random(threshold):
            raise DataError("The adaptive model gives the life to a fixed threshold only. Give a number.")
        ahead = self.covariates.at(conditions) if conditions else np.zeros(len(self.covariates.names))
        limit = Threshold(np.array([np.mean(threshold)]), "")
        forecast = self._forecast(
            _new_units(np.zeros((1, 1)), float(np.mean(level))), limit, Covariates(), ahead[None]
        )
        return TabulatedLife(forecast.table(np.arange(1))[0], self.ranges.duration)

    def draw_increments(self, draw: int, start: Array, dt: Array, rng: np.random.Generator) -> Array:
        """The increments of new units that start from the fitted fleet's first level, and share one draw."""
        ages = np.c_[start[:, 0], start + dt]
        scaled = Scaled.of(_new_units(ages, self.ranges.floor), self.ranges, Covariates(), self.resolution)
        scaled = replace(scaled, design=np.pad(scaled.design, [(0, 0), (0, len(self.covariates.names))]))
        wear = self.ranges.span * scaled.simulate(self.points[draw], rng).reshape(ages.shape)
        return np.where(dt > 0, np.diff(wear), 0.0)


def _new_units(ages: Array, wear: float) -> Fleet:
    """A fleet with one row of ages a unit, whose readings all have this wear."""
    age, no = ages.ravel(), np.zeros(ages.size, dtype=bool)
    unit = np.repeat(np.arange(len(ages)), ages.shape[1])
    return Fleet(
        pd.RangeIndex(len(ages)), unit, age, age, np.full(ages.size, wear), np.arange(ages.size), no, no
    )
