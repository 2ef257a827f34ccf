"""The process of an automatic fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from bayesdeg.auto import readings
from bayesdeg.auto.forecast import FirstOfForecast, MixtureForecast
from bayesdeg.core.forecast import Forecast
from bayesdeg.core.law import Law
from bayesdeg.core.parameters import Parameter
from bayesdeg.core.process import WearProcess
from bayesdeg.core.random_thresholds import RandomThreshold
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.covariates import Conditions
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.histories import beyond_data
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array
from bayesdeg.numerics.incomplete_beta import CDF, DENSITY, SURVIVAL

#: A score speaks only for the levels and ages seen. A fixed curve may win there and be wrong further on, so
#: beyond them the one model that doubts its curve keeps at least this weight.
WEIGHT_BEYOND = 0.5


@dataclass(frozen=True, eq=False)
class Mixture:
    """The models of one indicator: the adaptive one, and perhaps one of the papers' with its weight.

    ``fitted`` holds the readings that they saw, and ``idle`` is the result of `readings.idle_time`.
    """

    adaptive: WearProcess
    other: WearProcess | None
    weight: float
    fitted: Fleet
    idle: float | None

    def weight_for(self, limits: Array, ages: Array) -> Array:
        """The other model's weight for units that may reach these limits at about these ages."""
        beyond = np.logical_or(*beyond_data(self.fitted, limits, ages))
        return np.where(beyond, min(self.weight, 1 - WEIGHT_BEYOND), self.weight)

    def forecast(self, fleet: Fleet, threshold: Threshold, conditions: Conditions | None) -> Forecast:
        """The mixture's forecast for these units."""
        seen, options = readings.cleaned(replace(fleet, failures=None))[0], {"conditions": conditions}
        pace = readings.paces(seen, self.idle)
        seen = readings.without_history(seen, pace < 1)
        parts, weight = [self.adaptive.forecast_units(seen, threshold, **options)], np.zeros(fleet.n_units)
        # Later readings may be such as the other model rules out. It then has no say on those units.
        against = np.bincount(seen.steps.unit, seen.steps.wear <= 0, fleet.n_units) > 0
        for left_out in (np.zeros_like(against), against):
            if self.other is not None and len(parts) == 1:
                with suppress(DataError):
                    rest = readings.without_history(seen, left_out)
                    parts.append(self.other.forecast_units(rest, threshold, **options))
                    ages = seen.age[seen.last] + 0.7 * parts[1].time_scale(np.arange(fleet.n_units))
                    weight = self.weight_for(threshold.limits, ages) * ~left_out * (1 - parts[0].stray)
        return MixtureForecast(parts, np.array([1 - weight, weight][: len(parts)]), pace, fleet, threshold)

    def life(
        self, threshold: Parameter | RandomThreshold, level: Parameter, conditions: Conditions | None
    ) -> Law:
        """The mixture of the models' distributions of a new unit's life."""
        options = {"conditions": conditions}
        laws = [
            process.life(threshold, level, **options) for process in (self.adaptive, self.other) if process
        ]
        weight = self.weight_for(np.array([threshold], dtype=float), np.array([0.7 * laws[-1].scale]))[0]
        return _MixedLife(laws, np.array([1 - weight, weight])) if self.other else laws[0]


class AutoProcess(WearProcess):
    """For each indicator, a mixture of fitted processes. A fit from `auto_fit` has one as its process."""

    def __init__(self, mixtures: Sequence[Mixture], names: tuple[str, ...]) -> None:
        self.mixtures, self.indicators = mixtures, names if names[1:] else ("value",)
        self.n_draws = mixtures[0].adaptive.n_draws

    def __repr__(self) -> str:
        return f"<AutoProcess: {len(self.mixtures)} indicator(s)>"

    def forecast_units(
        self, fleet: Fleet, threshold: Threshold, conditions: Conditions | None = None
    ) -> Forecast:
        """What lies ahead of each unit, given its own readings."""
        if len(self.mixtures) == 1:
            return self.mixtures[0].forecast(fleet, threshold, conditions)
        parts = [
            mixture.forecast(
                readings.indicator(fleet, at), replace(threshold, limits=threshold.limits[:, at]), conditions
            )
            for at, mixture in enumerate(self.mixtures)
        ]
        return FirstOfForecast(parts, fleet, threshold)

    def life(
        self, threshold: Parameter | RandomThreshold, level: Parameter, conditions: Conditions | None = None
    ) -> Law:
        """The distribution of a new unit's life."""
        if len(self.mixtures) == 1:
            return self.mixtures[0].life(threshold, level, conditions)
        pairs = zip(self.mixtures, np.asarray(threshold), np.asarray(level), strict=True)
        return _FirstLife([mixture.life(limit, start, conditions) for mixture, limit, start in pairs])

    def draw_increments(self, draw: int, start: Array, dt: Array, rng: np.random.Generator) -> Array:
        """The increments of new units that share, for each indicator, one model and one draw."""
        chosen = [
            mix.other if mix.other and rng.random() < mix.weight else mix.adaptive for mix in self.mixtures
        ]
        return np.stack(
            [each.draw_increments(int(rng.integers(each.n_draws)), start, dt, rng) for each in chosen],
            axis=-1,
        )


def _logs(laws: Sequence[Law], which: float, t: Array) -> Array:
    name = {DENSITY: "logpdf", CDF: "logcdf", SURVIVAL: "logsf"}[which]
    return np.array([getattr(law, name)(t) for law in laws])


class _MixedLife(Law):
    def __init__(self, laws: Sequence[Law], weights: Array) -> None:
        self.laws, self.weights, self.scale = laws, weights, laws[0].scale

    def _log(self, which: float, t: Array) -> Array:
        return logsumexp(_logs(self.laws, which, t), b=self.weights[:, None, None], axis=0)


class _FirstLife(Law):
    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws, self.scale = laws, min(law.scale for law in laws)

    def _log(self, which: float, t: Array) -> Array:
        alive = _logs(self.laws, SURVIVAL, t)
        if which == DENSITY:
            return logsumexp(_logs(self.laws, DENSITY, t) - alive, axis=0) + alive.sum(axis=0)
        with np.errstate(divide="ignore"):
            return alive.sum(axis=0) if which == SURVIVAL else np.log(-np.expm1(alive.sum(axis=0)))
