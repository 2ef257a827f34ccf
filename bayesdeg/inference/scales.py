"""A model's ``scale``: as it is given, and as it is estimated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from bayesdeg.data.scale import OutOfScaleError, Power, Scale
from bayesdeg.errors import DataError, EstimationError

#: "log", a Box-Cox power, or "estimate"; a pair for two indicators; or what `ScaleSetting.to_json` gave.
ScaleLike: TypeAlias = str | float | Sequence[str | float] | Mapping[str, Power] | None

_POWERS = np.arange(-3.0, 3.5)


@dataclass(frozen=True)
class ScaleSetting:
    """The Box-Cox power of a model, or None while it is still to be estimated."""

    power: Power | None = 1.0
    estimated: bool = False

    @classmethod
    def parse(cls, given: ScaleLike) -> "ScaleSetting":
        """The setting from the argument ``scale``."""
        if isinstance(given, Mapping):
            return cls(cls.parse(given["estimated"]).power, True)
        if given is None or (isinstance(given, str) and given == "estimate"):
            return cls(1.0 if given is None else None, given is not None)
        parts = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, dtype=object))
        try:
            powers = np.array([0.0 if part == "log" else float(part) for part in parts])
        except (TypeError, ValueError):
            powers = np.empty(0)
        if not len(powers) or not (np.abs(powers) <= 20).all():
            raise DataError(f"scale must be 'log', 'estimate' or a power between -20 and 20, not {given!r}.")
        # So near 0 a power loses its digits, and differs from the logarithm by less.
        return cls(Scale(power=tuple(np.where(np.abs(powers) < 1e-6, 0.0, powers).tolist())).power)

    @property
    def is_plain(self) -> bool:
        """Whether the model takes the readings as they are, so that they keep any grid that they lie on."""
        return self.power == 1 and not self.estimated

    def describe(self) -> str:
        """The words that follow a model's name."""
        if self.power is None or self.is_plain:
            return "" if self.is_plain else ", on a scale to be estimated"
        return f", on the {'estimated ' if self.estimated else ''}{Scale(power=self.power).describe()} scale"

    def to_json(self) -> ScaleLike:
        """The setting as plain data."""
        if self.power is None or self.is_plain:
            return None if self.is_plain else "estimate"
        return {"estimated": self.power} if self.estimated else "log" if self.power == 0 else self.power


def best_power(log_likelihood: Callable[[Power], float], indicators: int) -> Power:
    """The power, to two decimals, with the highest profile likelihood: for each indicator in turn.

    Readings that start at 0 leave only the positive powers to choose from.
    """
    powers = [1.0] * indicators
    for at in range(indicators):

        @cache
        def cost(power: float, at: int = at) -> float:
            try:
                return -log_likelihood((*powers[:at], power, *powers[at + 1 :]))
            except EstimationError:
                return 1e300
            except OutOfScaleError as error:
                if power < 1e-6:
                    return 1e300
                raise DataError(
                    f"{error.reading}, and a scale can be estimated only from positive readings, or from "
                    "ones that start at 0. Add a constant to the readings and the threshold, or leave out "
                    "scale= (--scale)."
                ) from None

        start = min(_POWERS.tolist(), key=cost)
        found = minimize_scalar(cost, bounds=(start - 1, start + 1), options={"xatol": 0.01})
        powers[at] = min(start, round(float(found.x), 2), key=cost) + 0.0
        if cost(powers[at]) == 1e300:
            raise EstimationError(
                "No scale gives a maximum of the likelihood. State one, such as scale='log'."
            )
    return Scale(power=tuple(powers)).power
