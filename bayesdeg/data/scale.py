"""From readings to wear and back: a change of sign, a logarithm or a power."""

from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array

#: "up" or "down": the way readings move with wear. A tuple has one entry per indicator.
Direction: TypeAlias = str | tuple[str, ...]
#: A Box-Cox power: 1 for the readings as they are, 0 for their logarithm.
Power: TypeAlias = float | tuple[float, ...]

_Values = TypeVar("_Values")


class OutOfScaleError(DataError):
    """A reading that a logarithm or a power cannot take. ``reading`` says which, and where it stands."""

    reading = ""


@dataclass(frozen=True)
class Scale:
    """The transform from readings to wear, which is the degradation measured so that it rises.

    Wear is x for power 1, log x for power 0, and otherwise x ** power / power. That is the Box-Cox transform
    without its constant, which no increment sees and which would cost digits. Falling readings change sign.

    Attributes
    ----------
    direction : {"up", "down"} or tuple
        The way readings move with wear.
    power : float or tuple
        The Box-Cox power.
    """

    direction: Direction = "up"
    power: Power = 1.0

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, tuple | list):
                object.__setattr__(self, name, value[0] if len(set(value)) == 1 else tuple(value))

    @property
    def transformed(self) -> bool:
        """Whether wear is anything but the reading or its negative."""
        return self.power != 1

    @property
    def rises(self) -> bool:
        """Whether every indicator's readings rise with wear."""
        return self.direction == "up"

    @property
    def verb(self) -> str:
        """What the readings do with wear, for messages."""
        return "rise" if self.rises else "fall"

    def of(self, indicator: int) -> "Scale":
        """The scale of one indicator."""
        direction = self.direction[indicator] if isinstance(self.direction, tuple) else self.direction
        return Scale(direction, self.power[indicator] if isinstance(self.power, tuple) else self.power)

    def to_wear(self, readings: _Values) -> _Values:
        """Readings as wear: numbers, arrays with any indicators on their last axis, or tensors."""
        return self._convert(readings, forward=True)

    def to_reading(self, wear: _Values) -> _Values:
        """Wear as readings. Wear beyond the range of a power gives the end of it: 0 or infinity."""
        return self._convert(wear, forward=False)

    def _convert(self, values: _Values, forward: bool) -> _Values:
        x: Array = values if hasattr(values, "clip") else np.asarray(values, dtype=float)[()]  # type: ignore[assignment]
        if isinstance(self.direction, tuple) or isinstance(self.power, tuple):
            x = np.stack([self.of(at)._convert(x[..., at], forward) for at in range(x.shape[-1])], axis=-1)
        elif forward:
            x = _box_cox(x, self.power) if self.rises else 0.0 - _box_cox(x, self.power)
        else:
            x = _inverse_box_cox(x if self.rises else 0.0 - x, self.power)
        return x  # type: ignore[return-value]

    def limit_to_wear(self, readings: _Values, name: str = "The threshold") -> _Values:
        """`to_wear` for a level that the user gave. One that the scale cannot take is refused."""
        wear = self.to_wear(readings)
        if not np.isfinite(np.asarray(wear)).all():
            need = "a positive number on this scale" if self.transformed else "a finite number"
            raise DataError(f"{name} must be {need}. Give it as a reading, in the units of the data.")
        return wear

    def log_jacobian(self, readings: Array) -> Array:
        """The log slope of wear in each reading, which turns a density of wear into one of readings."""
        power = np.asarray(self.power)
        return (power - 1) * np.log(np.where(power == 1, 1.0, readings))

    def describe(self) -> str:
        """The transform in a few words."""
        powers = self.power if isinstance(self.power, tuple) else (self.power,)
        return " and ".join("log" if power == 0 else f"power {power:g}" for power in powers)


def _box_cox(x: Array, power: float) -> Array:
    if power == 1:
        return x
    with np.errstate(all="ignore"):
        # Through the logarithm, a negative reading gives NaN under a whole power too.
        return np.log(x) if power == 0 else np.exp(power * np.log(x)) / power


def _inverse_box_cox(y: Array, power: float) -> Array:
    if power == 1:
        return y
    with np.errstate(all="ignore"):
        return np.exp(y) if power == 0 else abs((power * y).clip(0, np.inf)) ** (1 / power)
