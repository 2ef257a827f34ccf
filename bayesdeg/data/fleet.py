"""Inspection readings of a fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns import DAY, FRAME, announce, listed
from bayesdeg.data.intake import fleet_fields
from bayesdeg.data.lifetimes import Lifetimes
from bayesdeg.data.screening import screen
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices

#: The attributes of a `Fleet` that have one entry a reading.
BY_READING = ("unit", "time", "age", "values", "rows", "maintained", "known")


@dataclass(frozen=True, eq=False)
class Steps:
    """The wear between consecutive readings of a unit, leaving out steps across maintenance.

    Attributes
    ----------
    reading : ndarray of int
        Position in the fleet of the reading that ends each step; the one before it starts the step.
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


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Readings of many units, sorted by unit and time. Build it with `from_frame` or `read_fleet`.

    Attributes
    ----------
    units : pandas.Index
        The units' labels.
    unit : ndarray of int
        For each reading, its position in ``units``.
    time, age : ndarray
        The time as given (days since ``origin`` for dates), and the time since the unit was new.
    values : ndarray
        The readings: (n,), or (n, indicators) with NaN where one indicator was not read.
    rows : ndarray of int
        The row of the source that each reading came from; -1 for a known initial level.
    maintained : ndarray of bool
        Whether maintenance took place since the unit's previous reading.
    known : ndarray of bool
        Whether the value is a known initial level, and so free of error.
    covariates : pandas.DataFrame
        Conditions during the interval that each reading ends.
    thresholds : ndarray or None
        Each unit's own limit, if a column gave them.
    failures : ndarray or None
        (units, 2) bounds on each unit's failure time, as in `Lifetimes`; NaN for a unit without a record.
    notes : tuple of str
        What was skipped, inferred or looked wrong.
    understood : str
        For a fleet from a file, how it was read: its layout, columns, units and readings.
    """

    units: pd.Index
    unit: Indices
    time: Array
    age: Array
    values: Array
    rows: Indices
    maintained: NDArray[np.bool_]
    known: NDArray[np.bool_]
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    thresholds: Array | None = None
    failures: Array | None = None
    indicators: tuple[str, ...] = ("value",)
    time_name: str = "time"
    direction: str = "up"
    resets_age: bool = False
    initial_level: float | None = None
    origin: pd.Timestamp | None = None
    source: str = FRAME
    notes: tuple[str, ...] = ()
    understood: str = ""

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        unit: str | None = "unit",
        time: str = "time",
        value: str | Sequence[str] = "value",
        *,
        covariates: Sequence[str] | None = None,
        initial_level: float | None = None,
        start_time: Any = None,
        direction: str = "auto",
        maintenance: str | None = None,
        resets_age: bool | None = None,
        threshold: str | None = None,
        source: str = FRAME,
    ) -> "Fleet":
        """Take readings from a table with one row a reading, in any order.

        Parameters
        ----------
        frame : pandas.DataFrame
            The table. Rows without a reading are skipped, with a warning that counts them.
        unit : str or None
            The column of units; None for a single unit.
        time : str
            The column of times: numbers or dates.
        value : str or pair of str
            The column of readings, or two of them for two indicators.
        covariates : sequence of str, optional
            Columns that a model may use as covariates. By default all the others are kept.
        initial_level : float, optional
            The level of every unit when new. Without it, a unit is conditioned on its first reading.
        start_time : number, date or column name, optional
            When units were new. By default time 0, or with dates each unit's first reading.
        direction : {"auto", "up", "down"}
            Which way the readings move with wear. "auto" takes "down", and says so, if most units fall.
        maintenance : str, optional
            A column that marks the first reading after each repair or replacement.
        resets_age : bool, optional
            Needed with ``maintenance``: True if it makes the unit new, False if only its level changes.
        threshold : str, optional
            A column with each unit's own limit.
        source : str
            What to call the table in messages.

        Raises
        ------
        DataError
            For a missing column, text in place of a number, or a repeated time.
        """
        fleet = cls(
            **fleet_fields(
                frame,
                unit=unit,
                time=time,
                value=[value] if isinstance(value, str) else list(value),
                covariates=covariates,
                initial_level=initial_level,
                start_time=start_time,
                direction=direction,
                maintenance=maintenance,
                resets_age=resets_age,
                threshold=threshold,
                source=source,
            )
        )
        fleet = replace(fleet, notes=(*fleet.notes, *screen(fleet)))
        announce(fleet.notes)
        return fleet

    @classmethod
    def from_lifetimes(cls, lifetimes: Lifetimes, initial_level: float = 0.0) -> "Fleet":
        """A fleet of which only failure times are known: each unit starts new at time 0."""
        if lifetimes.origin is not None:
            raise DataError(
                f"{lifetimes.source}: dates alone do not say how old a unit was. Give ages at failure."
            )
        none, numbers, flags = np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=bool)
        empty = cls(lifetimes.units[:0], numbers, none, none, none, numbers, flags, flags)
        return replace(empty, initial_level=initial_level, source=lifetimes.source).with_failures(lifetimes)

    def __repr__(self) -> str:
        return f"<Fleet: {self.describe()}>"

    def describe(self) -> str:
        """One line on what the fleet holds."""
        text = f"{self.n_units:,} unit{'s' * (self.n_units != 1)}, {(~self.known).sum():,} readings"
        text += f" of {' and '.join(self.indicators)}"
        if self.maintained.any():
            text += f", {self.maintained.sum():,} after maintenance"
        if self.failures is not None:
            text += f", {np.isfinite(self.failures[:, 1]).sum():,} failures"
        return text

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.units)

    @property
    def sign(self) -> float:
        """1 for readings that rise with wear, -1 for those that fall."""
        return 1.0 if self.direction == "up" else -1.0

    @cached_property
    def wear(self) -> Array:
        """The readings, negated if they fall, so that wear always rises."""
        return self.sign * self.values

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
    def current(self) -> NDArray[np.bool_]:
        """Which readings were taken since their unit was last maintained."""
        repairs = np.cumsum(self.maintained)
        return repairs == repairs[self.last][self.unit]

    @cached_property
    def steps(self) -> Steps:
        """The increments."""
        end = np.flatnonzero((np.diff(self.unit) == 0) & ~self.maintained[1:]) + 1
        duration, wear = self.time[end] - self.time[end - 1], self.wear[end] - self.wear[end - 1]
        return Steps(end, self.unit[end], self.age[end - 1], duration, wear)

    @property
    def interval_ends(self) -> Indices:
        """The readings whose covariates held over a step."""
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

    def read_time(self, time: Any, name: str) -> float:
        """A time that the user gave, as a number or a date, on the scale of ``time``."""
        try:
            if self.origin is None:
                moment = float(time)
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

    def calendar(self, times: Array) -> Any:
        """Times as dates if the fleet has dates (NaT beyond 200 years), and otherwise as they are."""
        if self.origin is None:
            return times
        seconds = np.where(np.abs(times) < 73_000, times * 86_400, np.nan).round()
        return self.origin + pd.to_timedelta(seconds, unit="s")

    def limits(self, threshold: Any = None) -> Array:
        """Each unit's limit on the scale of `wear`: (units,) or (units, indicators).

        ``threshold`` is a number (one an indicator), a mapping or Series by unit, or None for the fleet's
        own.
        """
        if threshold is None and self.thresholds is None:
            raise DataError(
                "A plan needs the threshold: the reading at which a unit counts as failed. Give it."
            )
        shape = (self.n_units, *self.values.shape[1:])
        by_unit = threshold is None or isinstance(threshold, Mapping | pd.Series)
        if threshold is None:
            threshold = self.thresholds
        elif by_unit:
            given = {str(label): limit for label, limit in threshold.items()}
            if missing := [label for label in self.units if str(label) not in given]:
                raise DataError(
                    f"There is no threshold for units {listed(missing)}. Give one for every unit."
                )
            threshold = [given[str(label)] for label in self.units]
        try:
            limits = np.asarray(threshold, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"The threshold must be a number, not {threshold!r}.") from None
        if (count := limits.size // (self.n_units if by_unit else 1)) != len(self.indicators):
            raise DataError(
                f"{self.source} has {len(self.indicators)} indicator(s) ({', '.join(self.indicators)}), but "
                f"{count} threshold(s) were given. Give one threshold an indicator, in that order."
            )
        if not np.isfinite(limits).all():
            raise DataError(
                "A threshold is not a finite number. Give the reading at which a unit has failed."
            )
        return self.sign * np.broadcast_to(limits, shape)

    def select(self, readings: NDArray[np.bool_]) -> "Fleet":
        """The fleet with only these readings; units left without any are dropped."""
        kept, codes = np.unique(self.unit[readings], return_inverse=True)
        changes: dict[str, Any] = {name: getattr(self, name)[readings] for name in BY_READING}
        # A repair marked on a reading that is left out still lies between its neighbours.
        repairs = np.cumsum(self.maintained)[readings]
        changes["maintained"] = (np.diff(repairs, prepend=0) > 0) & (np.diff(codes, prepend=-1) == 0)
        if len(self.covariates.columns):
            changes["covariates"] = self.covariates[readings].reset_index(drop=True)
        for name in ("thresholds", "failures"):
            changes[name] = None if getattr(self, name) is None else getattr(self, name)[kept]
        return replace(self, **{**changes, "unit": codes, "units": self.units[kept]})

    def sample(self, steps: int, rng: np.random.Generator) -> "Fleet":
        """Units at random, until they have this many steps; the fleet itself if it has no more."""
        if len(self.steps) <= steps:
            return self
        order = rng.permutation(self.n_units)
        enough = np.searchsorted(np.cumsum(np.bincount(self.unit)[order] - 1), steps) + 1
        return self if enough >= self.n_units else self.select(np.isin(self.unit, order[:enough]))

    def with_failures(self, lifetimes: Lifetimes) -> "Fleet":
        """Join failure times. A unit without readings starts new, at the initial level or 0."""
        if (self.origin is None) != (lifetimes.origin is None):
            raise DataError(f"{lifetimes.source} and {self.source} must both use dates, or both numbers.")
        shift = 0.0 if self.origin is None else (lifetimes.origin - self.origin) / DAY
        new = lifetimes.units[~lifetimes.units.map(str).isin(self.units.map(str))]
        fleet = self._with_new_units(new, lifetimes.source) if len(new) else self
        bounds = np.full((fleet.n_units, 2), np.nan)
        at = fleet.units.map(str).get_indexer(lifetimes.units.map(str))
        bounds[at] = np.column_stack([lifetimes.lower, lifetimes.upper]) + shift
        early = np.flatnonzero(bounds[:, 1] <= fleet.time[fleet.last])
        if len(early):
            last = fleet.last[early[0]]
            then = (
                "its start" if fleet.known[last] else f"a later reading ({self.source}, {fleet.place(last)})"
            )
            raise DataError(
                f"{lifetimes.source}: the failure of unit {fleet.units[early[0]]} at "
                f"{fleet.show_time(bounds[early[0], 1])} is dated before, or at the time of, {then}. Correct "
                "the time, or remove readings from the failure on. Units concerned: "
                f"{listed(fleet.units[early])}."
            )
        bounds[:, 0] = np.maximum(bounds[:, 0], fleet.time[fleet.last])
        return replace(fleet, failures=bounds)

    def _with_new_units(self, labels: pd.Index, source: str) -> "Fleet":
        starts = self.values[self.age == 0]
        level = self.initial_level
        if level is None and len(starts) and np.ptp(starts) == 0:
            level = float(starts.flat[0])
        if level is None or self.origin is not None or self.thresholds is not None or self.values.ndim > 1:
            raise DataError(
                f"{source}: units {listed(labels)} have no readings in {self.source}, so their starting "
                "point is unknown. Check their names, add a first reading for each, or give initial_level."
            )
        start = float(np.median((self.time - self.age)[self.first])) if self.n_units else 0.0
        added: tuple[Any, ...] = (self.n_units + np.arange(len(labels)), start, 0.0, level, -1, False, True)
        changes: dict[str, Any] = {
            name: np.r_[getattr(self, name), np.broadcast_to(value, len(labels))]
            for name, value in zip(BY_READING, added, strict=True)
        }
        if len(self.covariates.columns):
            changes["covariates"] = self.covariates.reindex(range(len(changes["time"])))
        same = self.units.dtype == labels.dtype
        units = self.units.append(labels) if same else self.units.map(str).append(labels.map(str))
        return replace(self, units=units, **changes)

    def failure_status(self) -> tuple[NDArray[np.bool_], Array]:
        """Which units have failed, and how long past its last reading each other is known to have worked."""
        if self.failures is None:
            return np.zeros(self.n_units, dtype=bool), np.zeros(self.n_units)
        waited = np.where(np.isposinf(self.failures[:, 1]), self.failures[:, 0] - self.time[self.last], 0.0)
        return np.isfinite(self.failures[:, 1]), waited

    def to_frame(self) -> pd.DataFrame:
        """The readings as a table with one row a reading."""
        values = dict(zip(self.indicators, self.values.reshape(len(self.time), -1).T, strict=True))
        frame = pd.DataFrame(
            {"unit": self.units[self.unit], self.time_name: self.calendar(self.time), **values}
        )
        if self.maintained.any():
            frame["maintained"] = self.maintained
        return frame.join(self.covariates.drop(columns=frame.columns, errors="ignore"))
