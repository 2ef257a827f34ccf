"""Forecasts of the adaptive model, from simulated paths.

Each unit's paths are reduced to a table of log times at fixed Normal scores, which is its posterior
predictive distribution. Every unit gets the same quasi-random paths, so that no unit's plan depends on
another.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bayesdeg.core.forecast import Predictive, PredictiveForecast
from bayesdeg.core.law import Law
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError, EstimationError
from bayesdeg.families.adaptive.kernels import paths, strays
from bayesdeg.families.adaptive.scaled import Ranges
from bayesdeg.numerics.compiled import Array, Indices
from bayesdeg.numerics.incomplete_beta import CDF, DENSITY
from bayesdeg.numerics.threads import in_threads

#: The scores of the table. They include those of 5%, 50% and 95%.
_SCORES = np.arange(-16, 17) * ndtri(0.95) / 10
_KNOTS = np.r_[-8.0, _SCORES, 8.0]
#: A log time, in scaled units, that stands for "never"; its negative stands for "already".
_NEVER = 20.0
_TAIL = 6  # The tails go on at the slope of this many steps of the table.


@cache
def fixed_scores(count: int) -> Array:
    """Standard Normal scores for this many paths: a Kronecker sequence, with each margin made exact."""
    primes = [n for n in range(2, 800) if all(n % k for k in range(2, n))][: paths.SCORES]
    ranks = (np.arange(1, count + 1)[:, None] * np.sqrt(primes) % 1).argsort(axis=0).argsort(axis=0)
    scores = ndtri((ranks + 0.5) / count)
    # The sum of a path's first steps matters most, so a rotation gives it one evenly covered score.
    cosines = np.cos(np.pi * np.arange(10)[:, None] * (np.arange(10) + 0.5) / 10)
    for first in (paths.FIRST_STEP, paths.FIRST_STEP + 1):
        steps = scores[:, first : first + 20 : 2]
        steps[:] = steps @ (cosines / np.linalg.norm(cosines, axis=1, keepdims=True))
    return scores


def _with_tails(logs: Array) -> Array:
    """Each row with a far knot at either end, at the scores of `_KNOTS`."""
    reach = (_KNOTS[-1] - _SCORES[-1]) / (_SCORES[_TAIL] - _SCORES[0])
    low, high = logs[:, :1] - logs[:, [_TAIL]], logs[:, -1:] - logs[:, [-1 - _TAIL]]
    return np.hstack([logs[:, :1] + reach * low, logs, logs[:, -1:] + reach * high])


def _score_at(table: Array, logs: Array) -> tuple[Array, Array]:
    """The Normal score of each row's distribution at its log time, and the slope there."""
    rows, at = np.arange(len(table)), np.clip((table < logs[:, None]).sum(axis=1), 1, len(_KNOTS) - 1)
    slope = np.diff(_KNOTS)[at - 1] / (table[rows, at] - table[rows, at - 1])
    return _KNOTS[at] + slope * (logs - table[rows, at]), slope


class AdaptiveForecast(PredictiveForecast):
    """The `Forecast` of an `AdaptiveProcess`. Conditions stay as last seen, unless others are stated.

    Given a draw, a unit's distribution is its predictive one shifted in Normal scores, by where that draw's
    central path ranks among those of all draws. So the draws carry what units share, and no more.
    """

    def __init__(
        self,
        draws: paths.Draws,
        beyond: paths.Extrapolation,
        ranges: Ranges,
        units: paths.Units,
        fleet: Fleet,
        threshold: Threshold,
        n_paths: int,
        kept: Indices,
        n_draws: int,
    ) -> None:
        if threshold.shared is not None:
            raise DataError(
                "The adaptive model plans for a fixed threshold only. Give a number, or one a unit."
            )
        super().__init__(fleet, [np.arange(n_draws)], threshold)
        self._draws, self._beyond, self._ranges, self._units = draws, beyond, ranges, units
        self._lives, self._limits = fleet.life[fleet.last], np.zeros(len(units.age))
        self._limits[self._lives] = ranges.level(self.limits)
        self._kept, self.stray = kept, units.strays[self._lives, strays.PROBABILITY]
        self._scores = fixed_scores(len(kept) * -(-n_paths // len(kept))).reshape(len(kept), -1, paths.SCORES)
        self._table = np.full((fleet.n_units, len(_KNOTS)), np.nan)
        self._shifts = np.full((fleet.n_units, len(kept)), np.nan, dtype=np.float32)

    def thinned(self, most: int) -> Indices:
        """At most this many of the draws that have paths, evenly spaced."""
        return self._kept[
            np.linspace(0, len(self._kept), min(most, len(self._kept)), endpoint=False).astype(int)
        ]

    def coarsen(self) -> None:
        """From now on, about 1,000 paths a unit at most."""
        each = min(-(-1000 // len(self._kept)), self._scores.shape[1])
        self._scores = fixed_scores(len(self._kept) * each).reshape(-1, each, paths.SCORES)

    def _nearest(self, draws: Indices) -> Indices:
        return np.searchsorted(self._kept, draws, side="right") - 1

    def _log_times(self, units: Indices, scores: Array) -> Array:
        times = paths.crossing_times(
            self._draws, self._beyond, self._units, self._lives[units], self._limits, scores
        )
        if np.isnan(times).any():
            lost = self.fleet.units[units[np.isnan(times).any(axis=(1, 2))][0]]
            raise EstimationError(
                f"The readings of unit {lost} are all but impossible under this fit. Check them, or refit."
            )
        return np.log(np.clip(times, np.exp(-_NEVER), np.exp(_NEVER))).reshape(len(units), -1)

    def _fill(self, store: np.ndarray, units: Indices, work: Callable[[Indices], Array]) -> Array:
        """The rows of a store for these units. Those that it lacks are worked out, on every core."""
        missing = np.unique(units[np.isnan(store[units, 0])])
        parts = (
            np.array_split(missing, max(len(missing) // 200, min(len(missing), 4))) if len(missing) else []
        )
        for part, rows in zip(parts, in_threads(work, parts), strict=True):
            store[part] = rows
        return store[units]

    def table(self, units: Indices) -> Array:
        """The log times, in scaled units, at which each unit's distribution has the scores of `_KNOTS`."""

        def work(part: Indices) -> Array:
            logs = np.quantile(self._log_times(part, self._scores), ndtr(_SCORES), axis=1, method="hazen").T
            return _with_tails(logs + 1e-9 * _SCORES)

        return self._fill(self._table, units, work)

    def _shift(self, units: Indices) -> Array:
        """How far each draw lengthens each unit's life, in Normal scores of its predictive distribution."""
        central = np.zeros((len(self._kept), 1, paths.SCORES))
        shared = [paths.LEVEL_DOUBT, paths.AGE_DOUBT]
        central[:, :, shared], central[:, :, paths.BRIDGE] = self._scores[:, :1, shared], -8.0
        normal = ndtri((np.arange(len(self._kept)) + 0.5) / len(self._kept))
        self.table(units)

        def work(part: Indices) -> Array:
            logs = self._log_times(part, central)
            low, high = (
                _score_at(self._table[part], edge)[0] for edge in np.quantile(logs, ndtr([-1, 1]), axis=1)
            )
            return np.clip((high - low) / 2, 0, 0.9)[:, None] * normal[logs.argsort(axis=1).argsort(axis=1)]

        return self._fill(self._shifts, units, work).astype(float)

    def _score(self, units: Indices, t: Array) -> Array:
        return _score_at(self.table(units), np.log(np.clip(t / self._ranges.duration, 1e-8, 1e8)))[0]

    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        """The probability that ``units[i]`` fails within ``t[i]`` of its last reading: (units, draws)."""
        shift = self._shift(units)
        rest = np.sqrt(1 - np.mean(shift**2, axis=1, keepdims=True))
        return ndtr((self._score(units, t)[:, None] - shift[:, self._nearest(draws)]) / rest)

    def predictive(self, units: Indices, probabilities: Sequence[float]) -> Predictive:
        """As `Forecast.predictive`, straight from the table."""

        def probability(some: Indices, t: Array) -> Array:
            waited = self.survived[some]
            gone = np.where(waited > 0, log_ndtr(-self._score(some, waited)), 0.0) if waited.any() else 0.0
            return -np.expm1(log_ndtr(-self._score(some, waited + t)) - gone)

        return probability

    def time_scale(self, units: Indices) -> Array:
        """The median remaining life."""
        return self.guess(units, 0.5)

    def guess(self, units: Indices, probability: float) -> Array:
        """The table's nearest time."""
        logs = self.table(units)[:, np.abs(_KNOTS - ndtri(probability)).argmin()]
        return self._ranges.duration * np.exp(np.clip(logs, -12, 12))

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw the reading ``t[i]`` after the last, with its error: (units, draws)."""
        own, ranges, draws = self._draws, self._ranges, self._nearest(draws)
        some = own._replace(
            level_curves=own.level_curves[draws],
            weights=own.weights[draws],
            dispersions=own.dispersions[draws],
        )
        scores = rng.standard_normal((len(units), len(draws), paths.LATER_SCORES))
        levels = paths.later_readings(
            some, self._beyond, self._units, self._lives[units], t / ranges.duration, scores
        )
        return ranges.floor + ranges.span * levels


class TabulatedLife(Law):
    """The distribution of a time, from one row of `AdaptiveForecast.table` and its unit of time."""

    def __init__(self, row: Array, duration: float) -> None:
        self.row = row + np.log(duration)
        self.scale = float(np.exp(self.row[len(row) // 2]))

    def _log(self, which: float, t: Array) -> Array:
        score, slope = _score_at(np.broadcast_to(self.row, (len(t), len(self.row))), np.log(t[:, 0]))
        if which == DENSITY:
            return (np.log(slope / np.sqrt(2 * np.pi)) - score**2 / 2)[:, None] - np.log(t)
        return log_ndtr(score if which == CDF else -score)[:, None]
