"""What lies ahead of each unit of a fleet, given its own history."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesdeg.core.threshold import Threshold
from bayesdeg.data.fleet import Fleet
from bayesdeg.numerics.compiled import Array, Indices
from bayesdeg.numerics.cubature import compress_draws
from bayesdeg.numerics.roots import solve_increasing

_Rule = tuple[Indices, Array]
#: From units, and a time for each, to their posterior predictive probabilities of failure by then.
Predictive = Callable[[Indices, Array], Array]

_CELLS = 400_000  # Units x draws x cost held at once.
_MOST_DRAWS, _MANY_DRAWS = 4000, 1000
#: Enough for a mean over many units, or for a unit's mean level.
FEW_DRAWS = 100
_PROBES = 12
_TOLERANCE = 1e-3
_LAST_STEP = 1e-5  # A secant step this small leaves an error about a thousand times smaller.


class Forecast(ABC):
    """Per-draw forecasts for a fleet, and the posterior predictive figures that follow from them.

    A process returns one from ``forecast(fleet, threshold)``. A subclass gives `chance`, `time_scale` and
    `sample_wear`; plans, backtests and forecast plots are written once against those.

    Parameters
    ----------
    fleet : Fleet
        The units.
    parameters : sequence
        Every parameter of the process, each a number or a vector of draws.
    threshold : Threshold
        Their limits.
    level : ndarray, optional
        The current wear, if it is not the last reading.
    """

    #: Roughly how many incomplete gamma functions one value of `chance` costs.
    cost: int = 1
    _costly_draws = _MOST_DRAWS // 4
    #: The grid to which later readings will be rounded, or 0; one for all indicators, or one each.
    resolution: ArrayLike = 0.0
    #: Whether units have draws of their own, so that no few draws can stand for all of them.
    own_draws: bool = False

    def __init__(
        self, fleet: Fleet, parameters: Iterable[ArrayLike], threshold: Threshold, level: Array | None = None
    ) -> None:
        self.fleet, self.threshold, self.limits = fleet, threshold, threshold.limits
        self.draws = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, parameters))).astype(float)
        self.n_draws = len(self.draws)
        self.level = fleet.wear[fleet.last] if level is None else level
        self.past_limit = np.asarray((self.level >= self.limits).reshape(fleet.n_units, -1).any(axis=1))
        self.failed, self.survived = fleet.failure_status()
        #: (units, indicators): how long before its unit's last inspection each was last read.
        self.unseen = np.zeros((fleet.n_units, len(fleet.indicators)))
        #: The probability that each unit wears far faster than its fleet, if the model allows for that.
        self.stray = np.zeros(fleet.n_units)
        #: What else a plan rests on: entries for ``plan.attrs``, and sentences for its report.
        self.settings: dict[str, str] = {}
        self.assumptions: list[str] = []
        #: From a stated risk to the one that due times are solved for. A fit's track record may lower it.
        self.planning_risk: Callable[[float], float] = float

    @abstractmethod
    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        """The probability that ``units[i]`` fails within ``t[i]`` > 0 of its last reading: (units, draws)."""

    @abstractmethod
    def time_scale(self, units: Indices) -> Array:
        """A rough positive remaining useful life for each unit, to start searches from."""

    @abstractmethod
    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw the reading ``t[i]`` after the last, on the scale of ``fleet.wear``: (units, draws[, 2])."""

    def guess(self, units: Indices, probability: float) -> Array:
        """Where to start the search for a quantile; worth overriding only for speed."""
        return self.time_scale(units)

    def coarsen(self) -> None:
        """Trade each unit's accuracy for speed, where only a mean over many is wanted."""
        self._costly_draws = FEW_DRAWS

    def plan_columns(self, risk: float, times: Array) -> dict[str, np.ndarray]:
        """The columns of a plan that depend on the family, given its times to intervention."""
        return {"level": self.fleet.scale.to_reading(self.level)}

    @property
    def open_units(self) -> Indices:
        """The units that have neither failed nor passed their limit."""
        return np.flatnonzero(~self.past_limit & ~self.failed)

    def chance_from_last_seen(self, units: Indices, t: Array, draws: Indices) -> Array:
        """`chance`, counted from when each unit was last known to work, which may follow its last reading."""
        waited = self.survived[units]
        chance = self.chance(units, waited + t, draws)
        later = np.flatnonzero(waited > 0)
        if len(later):
            gone = self.chance(units[later], waited[later], draws)
            alive = np.maximum(1 - gone, 1e-300)
            chance[later] = np.where(gone < 1, np.maximum(chance[later] - gone, 0) / alive, 1.0)
        return chance

    def thinned(self, most: int) -> Indices:
        """At most this many draws, evenly spaced."""
        return np.linspace(0, self.n_draws, min(most, self.n_draws), endpoint=False).astype(np.int64)

    def chunks(self, units: Indices, n_draws: int) -> list[Indices]:
        """Split units so that a chunk's work with that many draws fits in a few megabytes."""
        size = max(1, _CELLS // (n_draws * self.cost))
        return [units[start : start + size] for start in range(0, len(units), size)]

    def predictive(self, units: Indices, probabilities: Sequence[float]) -> Predictive:
        """The mean of `chance_from_last_seen` over the draws, accurate for these units near these values.

        Without any, it is the mean over as many draws as are quickly done.
        """
        draws = self.thinned(int(np.clip(3e5 / self.cost / max(len(units), 1), 40, 1000)))
        weights = np.full(len(draws), 1 / len(draws))
        if len(probabilities):
            draws, weights = self._rule(units, probabilities, 4 * _TOLERANCE)
        return lambda some, t: self.chance_from_last_seen(some, t, draws) @ weights

    def quantiles(
        self,
        probabilities: Sequence[float],
        advance: Callable[[int], object] | None = None,
        units: Indices | None = None,
    ) -> Array:
        """The times at which each unit's predictive probability of failure reaches the probabilities.

        Large jobs run on a few weighted draws that match the posterior's moments. Such a rule is used only
        if, on a spread of units, it gives the times of the whole posterior within 0.1%.

        Returns
        -------
        ndarray
            Shape (units, probabilities), counted from when each unit was last seen; 0 if it has failed,
            or is not among ``units``.
        """
        units = self.open_units if units is None else np.intersect1d(units, self.open_units)
        times = np.zeros((self.fleet.n_units, len(probabilities)))
        rule = self._rule(units, probabilities)
        for chunk in self.chunks(units, len(rule[0])):
            times[chunk] = self._solve(chunk, probabilities, rule)
            if advance is not None:
                advance(len(chunk))
        return times

    def _solve(self, units: Indices, probabilities: Sequence[float], rule: _Rule) -> Array:
        return np.column_stack([self._solve_one(units, probability, rule) for probability in probabilities])

    def _solve_one(self, units: Indices, probability: float, rule: _Rule) -> Array:
        def residual(t: Array, which: Indices, rule: _Rule = rule) -> Array:
            mixed = self.chance_from_last_seen(units[which], t, rule[0]) @ rule[1]
            return ndtri(np.clip(mixed, 0, 1)) - ndtri(probability)

        guess, slope = np.array(self.guess(units, probability)), np.full(len(units), 3.0)
        if len(rule[0]) >= _MANY_DRAWS:
            # A few draws give a start and a slope that leave all of them about three steps to take.
            few = partial(residual, rule=(rule[0][::25], rule[1][::25] / rule[1][::25].sum()))
            rough = solve_increasing(few, guess, rtol=1e-3, span=40)
            if len(at := np.flatnonzero((rough > 0) & np.isfinite(rough))):
                guess[at], slope[at] = rough[at], few(1.05 * rough[at], at) / np.log(1.05)
        return solve_increasing(residual, guess, rtol=_LAST_STEP, slope=slope, span=40)

    def _rule(self, units: Indices, probabilities: Sequence[float], tolerance: float = _TOLERANCE) -> _Rule:
        kept = self.thinned(_MOST_DRAWS if self.cost < 10 else self._costly_draws)
        whole = kept, np.full(len(kept), 1 / len(kept))
        if len(units) <= 2 * _PROBES or len(kept) <= FEW_DRAWS or self.own_draws:
            return whole
        ranked = units[np.argsort(self.time_scale(units))]
        probes = ranked[np.linspace(0, len(units) - 1, _PROBES).round().astype(int)]
        varying, times = int((np.ptp(self.draws, axis=0) > 0).sum()), np.empty(0)
        some = np.repeat(probes, len(probabilities))

        def scores(t: Array, rule: _Rule) -> Array:
            return ndtri(np.clip(self.chance_from_last_seen(some, t, rule[0]) @ rule[1], 1e-12, 1 - 1e-12))

        for degree in (2, 3, 4, 6, 8, 11, 15):
            if comb(varying + degree, degree) > min(500, len(kept) // 3):
                break
            chosen, weights = compress_draws(self.draws[kept], degree)
            rule = kept[chosen], weights
            if not len(times):
                # Near each quantile, an error in the score over its slope is the error in log time.
                typical = self.time_scale(some)
                times = np.clip(
                    self._solve(probes, probabilities, rule).ravel(), 1e-6 * typical, 1e6 * typical
                )
                exact, slope = scores(times, whole), (scores(1.01 * times, rule) - scores(times, rule)) / 0.01
            if (np.abs(scores(times, rule) - exact) <= tolerance * slope + 1e-5).all():
                return rule
        return whole


class PredictiveForecast(Forecast):
    """A forecast whose `predictive` is much faster than its draws, and so gives its quantiles."""

    def quantiles(
        self,
        probabilities: Sequence[float],
        advance: Callable[[int], object] | None = None,
        units: Indices | None = None,
    ) -> Array:
        """As `Forecast.quantiles`."""
        units = self.open_units if units is None else np.intersect1d(units, self.open_units)
        times, predictive = (
            np.zeros((self.fleet.n_units, len(probabilities))),
            self.predictive(units, probabilities),
        )
        for chunk in self.chunks(units, 400):
            for column, probability in enumerate(probabilities):

                def residual(
                    t: Array, which: Indices, chunk: Indices = chunk, wanted: float = probability
                ) -> Array:
                    return ndtri(np.clip(predictive(chunk[which], t), 0, 1)) - ndtri(wanted)

                times[chunk, column] = solve_increasing(
                    residual, self.guess(chunk, probability), rtol=_LAST_STEP, span=40
                )
            if advance is not None:
                advance(len(chunk))
        return times


def indicator_columns(forecast: Forecast, alone: Array, times: Array) -> dict[str, np.ndarray]:
    """The columns that a plan gains with several indicators, from each one's row of times ``alone``.

    They are the ``driver``, which on its own would fall due first, and its ``level``; and for each indicator
    ``level_<name>``, ``time_<name>_alone`` by a plan on it alone, and how late that is,
    ``late_<name>_alone``.
    """
    names, levels = forecast.fleet.indicators, forecast.fleet.scale.to_reading(forecast.level)
    past = forecast.level >= forecast.limits
    driver = np.where(past.any(axis=1), past.argmax(axis=1), alone.argmin(axis=0))
    alone = np.maximum(alone, times)  # Each is solved apart, so a ruling indicator's may be 0.1% earlier.
    return {
        "level": levels[np.arange(len(driver)), driver],
        "driver": np.where(past.all(axis=1), "both" if len(names) == 2 else "all", np.array(names)[driver]),
        **{f"level_{name}": level for name, level in zip(names, levels.T, strict=True)},
        **{f"time_{name}_alone": time for name, time in zip(names, alone, strict=True)},
        **{f"late_{name}_alone": time - times for name, time in zip(names, alone, strict=True)},
    }
