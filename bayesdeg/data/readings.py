"""The sorted arrays of a fleet's readings, and what follows from them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesdeg.data.columns import DAY, FRAME, Columns, find_labels, listed
from bayesdeg.data.scale import Direction, OutOfScaleError, Power, Scale
from bayesdeg.data.schema import Moment, Schema
from bayesdeg.data.tidying import GaugeError
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices, Mask

#: The attributes of a `Fleet` that have one entry per reading.
BY_READING = ("unit", "time", "age", "values", "rows", "maintained", "known")


@dataclass(frozen=True, eq=False)
class Steps:
    """The wear between consecutive readings of a unit, leaving out increments across maintenance.

    Attributes
    ----------
    reading : ndarray of int
        Position in the fleet of the reading that ends each increment; the one before it starts the increment.
    unit : ndarray of int
        Position in ``fleet.units``.
    start, dt : ndarray
        Age at the start, and duration.
    wear : ndarray
        The increment, positive along the trend: (n,) or (n, indicators).
    """

    reading: Indices
    unit: Indices
    start: Array
    dt: Array
    wear: Array

    def __len__(self) -> int:
        return len(self.dt)

    @property
    def end(self) -> Array:
        """Age at the end."""
        return self.start + self.dt


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """Readings of many units, sorted by unit and time. `Fleet` describes the attributes."""

    units: pd.Index
    unit: Indices
    time: Array
    age: Array
    values: Array
    rows: Indices
    maintained: Mask
    known: Mask
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    thresholds: Array | None = None
    failures: Array | None = None
    schema: Schema = field(default_factory=Schema)
    power: Power = 1.0
    gauge_error: GaugeError | None = None
    origin: pd.Timestamp | None = None
    source: str = FRAME
    notes: tuple[str, ...] = ()
    understood: str = ""

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.units)

    @property
    def indicators(self) -> tuple[str, ...]:
        """The names of the readings."""
        names = tuple(map(str, self.schema.value or ["value"]))
        return names[:1] if self.schema.repeats and self.values.ndim == 1 else names

    @property
    def time_name(self) -> str:
        """The name of the time."""
        return "time" if self.schema.time is None else str(self.schema.time)

    @property
    def direction(self) -> Direction:
        """The way readings move with wear: "up" or "down", or one for each indicator if they differ."""
        return self.schema.direction or "up"

    @property
    def initial_level(self) -> float | None:
        """The reading of a new unit, if one was stated for all."""
        return None if isinstance(self.schema.initial_level, str) else self.schema.initial_level

    @property
    def resets_age(self) -> bool:
        """Whether maintenance makes a unit new."""
        return bool(self.schema.resets_age)

    @property
    def scale(self) -> Scale:
        """How the readings become wear."""
        return Scale(self.direction, self.power)

    @cached_property
    def wear(self) -> Array:
        """The readings on their `scale`, so that wear always rises."""
        return self.scale.to_wear(self.values)

    @cached_property
    def first(self) -> Indices:
        """The position of each unit's first reading."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    @cached_property
    def last(self) -> Indices:
        """The position of each unit's last reading."""
        return np.flatnonzero(np.diff(self.unit, append=-1))

    @cached_property
    def life(self) -> Indices:
        """For each reading, the number of the physical item: a unit gets a new one when its age is reset."""
        return np.cumsum((np.diff(self.unit, prepend=-1) != 0) | (self.maintained & self.resets_age)) - 1

    @cached_property
    def stretch(self) -> Indices:
        """For each reading, the number of its run of readings: a unit starts a new one when maintained."""
        return np.cumsum((np.diff(self.unit, prepend=-1) != 0) | self.maintained) - 1

    @cached_property
    def current(self) -> Mask:
        """Which readings were taken since their unit was last maintained."""
        return self.stretch == self.stretch[self.last][self.unit]

    @cached_property
    def steps(self) -> Steps:
        """The increments."""
        end = np.flatnonzero(np.diff(self.stretch) == 0) + 1
        duration, wear = self.time[end] - self.time[end - 1], self.wear[end] - self.wear[end - 1]
        return Steps(end, self.unit[end], self.age[end - 1], duration, wear)

    @property
    def coords(self) -> dict[str, list[Hashable]]:
        """The coordinates "unit", "increment" (the rows of `steps`) and any "indicator", for `pm.Model`."""
        coords = {"unit": self.units.tolist(), "increment": list(range(len(self.steps)))}
        return coords | ({"indicator": list(self.indicators)} if self.values.ndim > 1 else {})

    def groups(self, column: str, within: str | None = None) -> tuple[Indices, pd.Index]:
        """The groups, such as assets or sites, that a column puts the units in.

        Parameters
        ----------
        column : str
            A column that is constant within each unit.
        within : str, optional
            A column of larger groups. Names may then repeat between those, and labels are "larger/name".

        Returns
        -------
        index : ndarray of int
            For each unit, the position of its group among the labels.
        labels : pandas.Index
            For ``coords``.
        """
        names = []
        for name in [column] if within is None else [within, column]:
            by_unit = self.columns[name].groupby(self.unit)
            if len(mixed := self.units[by_unit.nunique().to_numpy() != 1]):
                raise DataError(
                    f"{self.source}: units {listed(mixed)} do not have exactly one value of {name!r}. Give "
                    "each unit the same one on all its rows."
                )
            names.append(by_unit.first())
        return pd.factorize(names[0] if within is None else names[0].map(str) + "/" + names[1].map(str))

    @cached_property
    def at_fixed_levels(self) -> bool:
        """Whether the times were recorded at which units reached set levels, as in a fatigue test."""
        if self.values.ndim > 1 or len(self.time) >= 2 * len(pd.unique(self.time)):
            return False
        levels, rank = np.unique(self.wear, return_inverse=True)
        return bool((np.diff(rank)[self.steps.reading - 1] == 1).all() and 2 * len(levels) <= len(rank))

    @property
    def interval_ends(self) -> Indices:
        """The readings whose covariates held over an increment."""
        return self.steps.reading

    def place(self, reading: int) -> str:
        """Where a reading stands, for messages."""
        row = f"row {self.rows[reading]}, " if self.rows[reading] >= 0 else ""
        when = self.show_time(self.time[reading])
        return f"{row}unit {self.units[self.unit[reading]]}, {self.time_name} {when}"

    def show_time(self, time: float) -> str:
        """A time as the user wrote it."""
        if self.origin is None:
            return f"{time:g}"
        return str((self.origin + time * DAY).round("s")).removesuffix(" 00:00:00")

    def read_time(self, time: Moment, name: str) -> float:
        """A time that the user gave, as a number or a date, on the scale of ``time``."""
        try:
            if self.origin is None:
                moment = float(time)  # type: ignore[arg-type]
            elif isinstance(time, int | float | np.number):
                moment = np.nan
            elif isinstance(time, str):
                moment = (
                    pd.to_datetime(time, format="ISO8601", utc=True).tz_localize(None) - self.origin
                ) / DAY
            else:
                moment = (pd.to_datetime(time, utc=True).tz_localize(None) - self.origin) / DAY
        except (TypeError, ValueError):
            moment = np.nan
        if not np.isfinite(moment):
            kind = "a number" if self.origin is None else "a date, written like 2025-01-31"
            raise DataError(f"{name} must be {kind}, as the times of {self.source} are, not {time!r}.")
        return float(moment)

    def calendar(self, times: Array) -> Array | pd.DatetimeIndex:
        """Times as dates if the fleet has dates (NaT beyond 200 years), and otherwise as they are."""
        if self.origin is None:
            return times
        seconds = np.where(np.abs(times) < 73_000, times * 86_400, np.nan).round()
        return self.origin + pd.to_timedelta(seconds, unit="s")

    @property
    def columns(self) -> Columns:
        """The other columns that were kept, with the source's row numbers."""
        return Columns(self.covariates.reindex(range(len(self.rows))).set_axis(self.rows), self.source)

    def take(self, readings: Indices) -> Self:
        """These readings, in order, of the same units."""
        changes = {name: getattr(self, name)[readings] for name in BY_READING}
        if len(self.covariates.columns):
            changes["covariates"] = self.covariates.iloc[readings].reset_index(drop=True)
        return replace(self, **changes)

    def _mask(self, given: Mask | Hashable | Iterable[Hashable]) -> Mask:
        """The readings that a mask, or some units' labels, pick."""
        if not isinstance(given, np.ndarray):
            given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if np.asarray(given).dtype == bool:
            if len(given) not in (len(self.time), self.n_units):
                raise DataError(
                    f"A mask needs one entry for each of the {len(self.time):,} readings or the "
                    f"{self.n_units:,} units of {self.source}, not {len(given):,}."
                )
            return np.asarray(given) if len(given) == len(self.time) else np.asarray(given)[self.unit]
        found = find_labels(self.units, given)
        if not len(found) or (found < 0).any():
            missing = [label for label, at in zip(given, found, strict=True) if at < 0]
            problem = f"has no units {listed(missing)}" if missing else "would be left without units"
            raise DataError(f"{self.source} {problem}. Choose from {listed(self.units)}.")
        return np.isin(self.unit, found)

    def select(self, readings: Mask | Hashable | Iterable[Hashable]) -> Self:
        """The fleet with only some of its units or readings, in the fleet's order.

        Parameters
        ----------
        readings : labels or mask
            The labels of units; or a boolean for each reading, or for each unit.

        Returns
        -------
        Fleet
            Units left without a reading are dropped.
        """
        readings = self._mask(readings)
        kept, codes = np.unique(self.unit[readings], return_inverse=True)
        # A repair marked on a reading that is left out still lies between its neighbours.
        repairs = np.cumsum(self.maintained)[readings]
        is_first = np.diff(codes, prepend=-1) != 0
        return replace(
            self.take(np.flatnonzero(readings)),
            unit=codes,
            units=self.units[kept],
            maintained=(np.diff(repairs, prepend=0) > 0) & ~is_first,
            thresholds=None if self.thresholds is None else self.thresholds[kept],
            failures=None if self.failures is None else self.failures[kept],
        )

    def on_scale(self, scale: Scale) -> Self:
        """The same readings on another scale. Readings that it cannot take are refused."""
        if scale == self.scale:
            return self
        other = replace(self, schema=replace(self.schema, direction=scale.direction), power=scale.power)
        with np.errstate(all="ignore"):
            usable = np.isfinite(other.wear) & (np.isfinite(scale.log_jacobian(self.values)) | ~self._follows)
        bad = np.flatnonzero((~usable & ~np.isnan(self.values)).reshape(len(self.time), -1).any(axis=1))
        if len(bad):
            error = OutOfScaleError(
                f"{self.source}, {self.place(bad[0])}: the {scale.describe()} scale needs positive readings, "
                f"and this is {self.values[bad[0]]} ({len(bad):,} in all). Add a constant to the readings "
                "and the threshold, or leave out scale= (--scale)."
            )
            error.reading = f"{self.source}, {self.place(bad[0])}: the reading is {self.values[bad[0]]}"
            raise error
        return other

    @cached_property
    def _follows(self) -> Mask:
        """Like ``values``: which follow an earlier reading of the same indicator, and so end an increment."""
        read = pd.DataFrame(~np.isnan(self.values))
        return (read & (read.groupby(self.stretch).cumsum() > 1)).to_numpy().reshape(self.values.shape)

    def log_jacobian(self, first_too: bool = False) -> Array:
        """By unit, what turns the log density of the increments of wear into that of the readings."""
        if not self.scale.transformed:
            return np.zeros(self.n_units)
        counted = ~np.isnan(self.values) if first_too else self._follows
        logs = self.scale.log_jacobian(np.where(counted, self.values, 1.0))
        return np.bincount(self.unit, logs.reshape(len(self.time), -1).sum(axis=1)).astype(float)

    def with_wear(self, wear: Array) -> Self:
        """The same inspections with this wear in place of their own, and without failures."""
        other = replace(self, values=self.scale.to_reading(wear), failures=None, notes=())
        vars(other)["wear"] = wear  # Simulated wear may lie beyond what the scale can give back.
        return other

    def with_increments(self, wear: Array, start: Array | None = None) -> Self:
        """The fleet with these increments. Each stretch starts from its wear in ``start``, or its own."""
        start = self.wear if start is None else start
        added = np.zeros(self.wear.shape)
        added[self.steps.reading] = wear
        total, opening = (
            np.cumsum(added, axis=0),
            np.flatnonzero(np.diff(self.stretch, prepend=-1))[self.stretch],
        )
        level = np.nan_to_num(start[opening]) + (total - total[opening])
        return self.with_wear(np.where(np.isnan(self.values), np.nan, level))
