"""Forecasts for units whose wear is a gamma process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtri

from bayesdeg.core.draws import varying
from bayesdeg.core.forecast import FEW_DRAWS, Forecast
from bayesdeg.core.parameters import Parameter
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.covariates import Conditions
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError
from bayesdeg.families.gamma.design import Design, Intervals
from bayesdeg.families.gamma.fleet_law import FleetLaw
from bayesdeg.families.gamma.kernels.uncertain_gap import chance_normal_gap, log_passage_random
from bayesdeg.numerics.compiled import Array, Indices, pointwise
from bayesdeg.numerics.incomplete_beta import CDF, SURVIVAL


class _State(NamedTuple):
    """What a unit's readings say of its true level and its rate: each (units, draws)."""

    level: Array
    variance: Parameter
    covariance: Parameter
    rate: Parameter
    rate_shape: Parameter


class _Filtered(NamedTuple):
    """The filter's states for some units, in order, and some draws: (5, units, draws)."""

    units: Indices
    draws: Indices
    states: Array


class GammaForecast(Forecast):
    """The `Forecast` of a gamma process. Conditions stay as last seen, unless others are stated."""

    def __init__(
        self, law: FleetLaw, fleet: Fleet, threshold: Threshold, conditions: Conditions | None
    ) -> None:
        law.check(fleet)
        self.law = law = replace(law, threshold=threshold.shared)
        random, limits = law.threshold is not None and law.threshold.sd is not None, threshold.limits
        if random and law.noise is not None:
            raise DataError("A model with noise plans for a fixed threshold only. Give a number.")
        self._kept: list[_Filtered] = []
        self._ahead = law.covariates.design(fleet, conditions)[fleet.last]
        # A pooled process seen exactly learns nothing from a unit's past, so needs no past conditions.
        self._design = law.design(fleet) if law.unit_effects or law.filtered else None
        self.cost = 50 if random else 10 if law.filtered else 1
        super().__init__(fleet, law.values(), threshold)
        self.resolution, self.own_draws = law.resolution, bool(varying((law.shape_fn, law.rate)))
        if law.noise is not None:
            self.assumptions.append("Levels are the inferred true ones, free of measurement error.")
        if law.filtered:
            draws = self.thinned(FEW_DRAWS)
            parts = [
                self._state(chunk, draws).level.mean(axis=1)
                for chunk in self.chunks(np.arange(fleet.n_units), FEW_DRAWS)
            ]
            # A rounded reading at the limit counts as past it; a noisy one is weighed against the others.
            self.level = np.concatenate(parts)
            self.past_limit = (self.level >= limits) | (self.past_limit & (law.noise is None))

    def _law(self, units: Indices, draws: Indices) -> FleetLaw:
        return self.law.take(draws, units)

    def _state(self, units: Indices, draws: Indices) -> _State:
        law, fleet = self._law(units, draws), self.fleet
        level = fleet.wear[fleet.last[units], None]
        if self._design is None:
            return _State(level, 0.0, 0.0, law.rate, np.inf)
        if law.filtered:
            return _State(*self._filtered(law, self._design, units, draws))
        shape = self._design.sum_over_last_life(units, law.gain, len(draws))
        worn = self._design.worn[fleet.life[fleet.last[units]], None]
        if law.x0 is not None:
            gain, wear = law.opening(self._design, units)
            shape, worn = shape + gain, worn + np.maximum(wear, 0)
        return _State(level, 0.0, 0.0, *law.updated_rate(shape, worn))

    def _filtered(self, law: FleetLaw, whole: Design, units: Indices, draws: Indices) -> Array:
        """The filter's states. The last few are kept: a search goes to and fro between sets of draws."""
        for at, kept in enumerate(self._kept):
            if np.array_equal(kept.draws, draws) and np.isin(units, kept.units).all():
                del self._kept[at]
                break
        else:
            kept = self._filter(law, whole, np.unique(units), draws)
        self._kept = [kept, *self._kept[:3]]
        return kept.states[:, kept.units.searchsorted(units)]

    def _filter(self, law: FleetLaw, whole: Design, units: Indices, draws: Indices) -> _Filtered:
        fleet = self.fleet
        readings = np.isin(fleet.life, fleet.life[fleet.last[units]])
        design = Design(fleet.select(readings), whole.x[readings], whole.stationary)
        arguments = design.for_filter(law.resolution * (law.noise is None))
        # The cells must not depend on which units share a chunk.
        arguments[3][-1] = 15
        states = law.filter(design, arguments).T[1:]
        if np.isnan(states).any():
            lost = fleet.units[units[np.isnan(states).any(axis=(0, 2))][0]]
            raise DataError(
                f"The readings of unit {lost} are all but impossible under this fit. Check them, or refit."
            )
        return _Filtered(units, draws, states)

    def _gain(self, law: FleetLaw, units: Indices, t: Array) -> Array:
        return law.gain(Intervals(self.fleet.age[self.fleet.last[units]], t, self._ahead[units]))

    def _limit(self, law: FleetLaw, units: Indices) -> Parameter:
        return self.limits[units, None] if law.threshold is None else law.threshold.mean

    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        """The probability that ``units[i]`` fails within ``t[i]`` of its last reading: (units, draws)."""
        law, state = self._law(units, draws), self._state(units, draws)
        k, limit = self._gain(law, units, t), self._limit(law, units)
        if law.threshold is not None and law.threshold.sd is not None:
            level, mean, shape = law.threshold.above_floor(state.level)
            passed, alive = (
                pointwise(log_passage_random, which, gain, state.rate, state.rate_shape, x, mean, shape)[0]
                for which, gain, x in ((CDF, k, level), (SURVIVAL, 0.0, np.maximum(level, 0.0)))
            )
            return np.where(np.isinf(k), 1.0, np.exp(np.minimum(passed - alive, 0.0)))
        if not (law.filtered or law.unit_effects):
            # The kernel works out derivatives too, which makes it about twice as slow here.
            room = state.rate * (limit - state.level)
            return np.where(room > 0, gammaincc(k, np.maximum(room, 1e-300)), 1.0)
        # A level found high goes with a rate found fast, which widens the forecast as noise would.
        sd = (
            np.sqrt(state.variance + 2 * np.minimum(k, 1e12) * np.maximum(state.covariance, 0))
            if law.filtered
            else 0.0
        )
        return pointwise(
            chance_normal_gap, k, state.rate, state.rate_shape, limit - state.level, sd, cost=self.cost
        )[0]

    def guess(self, units: Indices, probability: float) -> Array:
        """A quantile from a normal approximation at a few draws."""
        draws = self.thinned(3)
        law, state = self._law(units, draws), self._state(units, draws)
        z = np.maximum(state.rate * (self._limit(law, units) - state.level), 0.01) + 0.3
        k = z * np.exp(ndtri(probability) * np.sqrt(1 / (z + 0.7) + 1 / state.rate_shape))
        age = np.maximum(self.fleet.age[self.fleet.last[units], None] - law.t0, 0)
        times = np.median(law.shape_fn.time_to_gain(age, k / law.effect(self._ahead[units])), axis=1)
        return np.where((times > 0) & np.isfinite(times), times, self.fleet.age.max() + 1)

    def time_scale(self, units: Indices) -> Array:
        """A rough median remaining useful life."""
        return self.guess(units, 0.5)

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw the reading ``t[i]`` after the last, with its noise but unrounded: (units, draws)."""
        law, state = self._law(units, draws), self._state(units, draws)
        k = np.broadcast_to(self._gain(law, units, t), (len(units), len(draws)))
        rate = rng.gamma(state.rate_shape, state.rate / state.rate_shape) if law.unit_effects else state.rate
        wear = state.level + rng.gamma(k) / rate
        if not law.filtered:
            return wear
        error = law.resolution**2 / 12 + (0.0 if law.noise is None else law.noise**2)
        return rng.normal(wear, np.sqrt(state.variance + 2 * k * np.maximum(state.covariance, 0) + error))
