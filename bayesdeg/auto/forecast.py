"""Forecasts that join others: a mixture of models for one indicator, and the first of several indicators."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from bayesdeg.core.forecast import Forecast, Predictive, PredictiveForecast, indicator_columns
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.fleet import Fleet
from bayesdeg.numerics.compiled import Array, Indices

DEPENDENCE = (
    "Each indicator has a fit of its own, and a unit is due when the risk that any has crossed reaches the "
    "limit. They are taken as independent, given their readings. If they wear together, the real risk is "
    "lower; no dependence can raise a 5% risk above 5.2%."
)


class _Joined(PredictiveForecast):
    """Its parts are for the same units, and know of no failure times."""

    def __init__(
        self, parts: Sequence[Forecast], fleet: Fleet, threshold: Threshold, level: Array | None = None
    ) -> None:
        super().__init__(fleet, [np.arange(max(part.n_draws for part in parts))], threshold, level)
        self.parts, self.cost = parts, sum(part.cost for part in parts)
        self.stray = np.max([part.stray for part in parts], axis=0)

    @abstractmethod
    def _clock(self, part: int, units: Indices, t: Array) -> Array:
        """The time that passes for a part while ``t`` does for the whole."""

    @abstractmethod
    def _join(self, units: Indices, probabilities: Array) -> Array:
        """From (parts, units, draws) to (units, draws)."""

    def coarsen(self) -> None:
        """Pass it on to the parts."""
        for part in self.parts:
            part.coarsen()

    def _own_draws(self, part: Forecast, draws: Indices) -> Indices:
        return draws * part.n_draws // self.n_draws

    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        """The probability that ``units[i]`` fails within ``t[i]`` of its last reading: (units, draws)."""
        found = [
            part.chance(units, self._clock(at, units, t), self._own_draws(part, draws))
            for at, part in enumerate(self.parts)
        ]
        return self._join(units, np.array(found))

    def predictive(self, units: Indices, probabilities: Sequence[float]) -> Predictive:
        """As `Forecast.predictive`, from those of the parts."""
        functions = [
            part.predictive(np.intersect1d(units, part.open_units), probabilities) for part in self.parts
        ]

        def since_reading(some: Indices, t: Array) -> Array:
            found = [function(some, self._clock(at, some, t)) for at, function in enumerate(functions)]
            return self._join(some, np.array(found)[..., None])[:, 0]

        def probability(some: Indices, t: Array) -> Array:
            waited, gone = self.survived[some], np.zeros(len(some))
            if waited.any():
                gone[waited > 0] = since_reading(some[waited > 0], waited[waited > 0])
            return np.where(
                gone < 1, (since_reading(some, waited + t) - gone) / np.maximum(1 - gone, 1e-300), 1.0
            )

        return probability

    def time_scale(self, units: Indices) -> Array:
        """A rough median remaining life."""
        return self.guess(units, 0.5)


class MixtureForecast(_Joined):
    """The forecasts of several models, each with a weight for each unit.

    A unit's clock runs at its ``pace``, which is below 1 if it is idle. The models have seen the same
    readings, which may lack a last one that is a slip.
    """

    def __init__(
        self, parts: Sequence[Forecast], weights: Array, pace: Array, fleet: Fleet, threshold: Threshold
    ) -> None:
        seen = parts[0].fleet
        super().__init__(parts, fleet, threshold, seen.wear[seen.last])
        self.unseen = (fleet.time[fleet.last] - seen.time[seen.last])[:, None]
        self.weights, self.pace, self.resolution = weights, pace, parts[0].resolution

    def _clock(self, part: int, units: Indices, t: Array) -> Array:
        return (t + self.unseen[units, 0]) * self.pace[units]

    def _join(self, units: Indices, probabilities: Array) -> Array:
        return (self.weights[:, units, None] * probabilities).sum(axis=0)

    def guess(self, units: Indices, probability: float) -> Array:
        """That of the first model."""
        return self.parts[0].guess(units, probability) / self.pace[units]

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw the reading ``t[i]`` after the last, each from one of the models: (units, draws)."""
        wear = [
            part.sample_wear(units, self._clock(at, units, t), self._own_draws(part, draws), rng)
            for at, part in enumerate(self.parts)
        ]
        passed = rng.random(wear[0].shape) > np.cumsum(self.weights[:, units, None], axis=0)[:-1]
        return np.choose(passed.sum(axis=0), wear)


class FirstOfForecast(_Joined):
    """The time until any of several indicators reaches its limit. Each part is one indicator's forecast."""

    def __init__(self, parts: Sequence[Forecast], fleet: Fleet, threshold: Threshold) -> None:
        super().__init__(parts, fleet, threshold, np.column_stack([part.level for part in parts]))
        self.unseen = fleet.time[fleet.last, None] - np.transpose(
            [part.fleet.time[part.fleet.last] for part in parts]
        )
        self.resolution, self.assumptions = [float(np.max(part.resolution)) for part in parts], [DEPENDENCE]

    def _clock(self, part: int, units: Indices, t: Array) -> Array:
        return t + self.unseen[units, part]

    def _join(self, units: Indices, probabilities: Array) -> Array:
        return 1 - np.prod(1 - probabilities, axis=0)

    def guess(self, units: Indices, probability: float) -> Array:
        """The earliest of the indicators'."""
        return np.min([part.guess(units, probability) for part in self.parts], axis=0)

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        """Draw every indicator's reading ``t[i]`` after the last inspection: (units, draws, indicators)."""
        wear = [
            part.sample_wear(units, self._clock(at, units, t), self._own_draws(part, draws), rng)
            for at, part in enumerate(self.parts)
        ]
        return np.stack(wear, axis=-1)

    def plan_columns(self, risk: float, times: Array) -> dict[str, np.ndarray]:
        """The columns of `indicator_columns`."""
        alone = (
            np.array([part.quantiles([risk])[:, 0] for part in self.parts]) - self.unseen.T - self.survived
        )
        return indicator_columns(self, np.maximum(alone, 0) * ~self.failed, times)
