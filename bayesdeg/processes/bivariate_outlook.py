"""What lies ahead of units that are watched through two indicators."""

import copy
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import gammaincc, ndtri

from bayesdeg.data.columns import listed
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError
from bayesdeg.numerics.bivariate_passage import either_crossed
from bayesdeg.numerics.compiled import Array, Indices, pointwise
from bayesdeg.processes.outlook import Outlook

#: Whose crossing counts: either indicator's, only one's, or either's as if they were independent.
Watch = Literal["joint", "first", "second", "independent"]


class BivariateOutlook(Outlook):
    """Forecasts of the time until either indicator reaches its limit.

    An indicator that the last inspection missed has worn unseen since its own last reading. That wear is
    taken as a gamma variable with the exact mean, given what the other indicator did meanwhile.

    Attributes
    ----------
    unseen : ndarray
        (units, 2): how long before the unit's last inspection each indicator was last read.
    """

    cost = 20
    watch: Watch = "joint"

    def __init__(self, components: Sequence[Any], fleet: Fleet, limits: Array) -> None:
        position = np.arange(len(fleet.time))
        latest = np.maximum.accumulate(np.where(np.isnan(fleet.wear), -1, position[:, None]))[fleet.last]
        repaired = np.maximum.accumulate(np.where(fleet.maintained, position, 0))[fleet.last]
        unread = latest < np.maximum(fleet.first, repaired)[:, None]
        if unread.any():
            column = int(unread.any(axis=0).argmax())
            raise DataError(
                f"{fleet.source}: units {listed(fleet.units[unread[:, column]])} have no reading of "
                f"{fleet.indicators[column]!r} since they were new or last maintained, so its level is unknown. "
                "Add a reading, or leave those units out."
            )
        super().__init__(fleet, components, limits, np.take_along_axis(fleet.wear, latest, axis=0))
        self.unseen = fleet.time[fleet.last, None] - fleet.time[latest]
        self._meanwhile = np.zeros_like(self.unseen)
        for unit, column in zip(*np.nonzero(self.unseen), strict=True):
            since = slice(max(fleet.first[unit], repaired[unit]), fleet.last[unit] + 1)
            times, other = fleet.time[since], fleet.wear[since, 1 - column]
            times, other = times[~np.isnan(other)], other[~np.isnan(other)]
            pace = (other[-1] - other[0]) / (times[-1] - times[0]) if len(times) > 1 else np.nan
            start = fleet.time[latest[unit, column]]
            before = np.interp(start, times, other) - (pace * (times[0] - start) if start < times[0] else 0.0)
            self._meanwhile[unit, column] = other[-1] - before

    def watching(self, watch: Watch) -> "BivariateOutlook":
        """The same units under another view of what counts as a crossing."""
        other = copy.copy(self)
        other.watch = watch
        if watch in ("first", "second"):
            other.past_limit = (self.level >= self.limits)[:, int(watch == "second")]
        return other

    def _shapes(self, units: Indices, t: Array, draws: Indices) -> tuple[Array, Array, Array]:
        """The shapes still to come of the two own parts and the shared one: each (units, draws)."""
        *alphas, b1, b2 = self.draws[draws].T
        shapes = [alpha * t[:, None] for alpha in alphas]
        for column, other_rate in enumerate((b2, b1)):
            lag, meanwhile = self.unseen[units, column, None], self._meanwhile[units, column, None]
            if lag.any():
                seen = np.maximum(meanwhile, 0.0) * other_rate / (alphas[1 - column] + alphas[2])
                shapes[column] += alphas[column] * lag + alphas[2] * np.where(np.isnan(seen), lag, seen)
        return shapes[0], shapes[1], shapes[2]

    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        """The chance that ``units[i]`` crosses a limit within ``t[i]`` of its last inspection."""
        own1, own2, shared = self._shapes(units, t, draws)
        room = np.maximum(self.limits - self.level, 0.0)[units]
        u, v = room[:, :1] * self.draws[draws, 3], room[:, 1:] * self.draws[draws, 4]
        if self.watch == "joint":
            return pointwise(either_crossed, u, v, own1, own2, shared)[0]
        first = 0.0 if self.watch == "second" else gammaincc(own1 + shared, u)
        second = 0.0 if self.watch == "first" else gammaincc(own2 + shared, v)
        return np.asarray(first + second - first * second)

    def guess(self, units: Indices, probability: float) -> Array:
        """The earlier of the two margins' times, by a normal approximation."""
        alpha1, alpha2, alpha3, b1, b2 = np.median(self.draws, axis=0)
        room = np.maximum(self.limits - self.level, 0.0)[units] * [b1, b2] + 0.3
        half = ndtri(probability) / 2
        times = (half + np.sqrt(half**2 + room)) ** 2 / [alpha1 + alpha3, alpha2 + alpha3]
        return (
            times[:, int(self.watch == "second")] if self.watch in ("first", "second") else times.min(axis=1)
        )

    def time_scale(self, units: Indices) -> Array:
        """A rough median life."""
        return self.guess(units, 0.5)

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw both readings ``t[i]`` after the last inspection: (units, draws, 2)."""
        own1, own2, shared = map(rng.standard_gamma, self._shapes(units, t, draws))
        return (
            self.level[units, None]
            + np.stack([own1 + shared, own2 + shared], axis=-1) / self.draws[draws, 3:]
        )

    def times(self, risk: float, watches: Sequence[Watch]) -> list[Array]:
        """When the chance of a crossing reaches the risk, under each view.

        All views use the same weighted draws, so that their order is exact.
        """
        views = [self.watching(watch) for watch in watches]
        rule = views[0]._rule(views[0].open_units, [risk])
        times = [np.zeros(self.fleet.n_units) for _ in views]
        for view, found in zip(views, times, strict=True):
            for chunk in self.chunks(view.open_units, len(rule[0])):
                found[chunk] = view._solve(chunk, [risk], rule)[:, 0]
        return times

    def plan_columns(self, risk: float, times: Array) -> dict[str, Any]:
        """What a plan gains, given its joint times: the driving indicator, and each one's time and delay alone."""
        names, alone = self.fleet.indicators, self.times(risk, ("first", "second"))
        driver = np.where(alone[0] + alone[1] == 0, "both", np.where(alone[0] <= alone[1], *names))
        # The joint times come from other weighted draws, so where one indicator rules they may lead by 0.1%.
        own = {name: np.maximum(time, times) for name, time in zip(names, alone, strict=True)}
        return {
            "driver": driver,
            **{f"time_{name}_alone": time for name, time in own.items()},
            **{f"late_{name}_alone": time - times for name, time in own.items()},
        }
