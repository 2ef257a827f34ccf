"""Inspection readings of a fleet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdeg.data.columns import DAY, FRAME, Columns, announce, find_labels, listed
from bayesdeg.data.intake import take_readings
from bayesdeg.data.lifetimes import Lifetimes
from bayesdeg.data.readings import BY_READING, Readings
from bayesdeg.data.resets import with_resets
from bayesdeg.data.schema import (
    AUTO,
    Filters,
    Moment,
    Schema,
    Words,
    as_direction,
    as_limit,
    as_names,
    as_unit,
)
from bayesdeg.data.screening import screen
from bayesdeg.data.tidying import tidy
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Mask


class Fleet(Readings):
    """The inspection readings of a set of units, sorted by unit and time.

    Create one with `read_fleet` or `Fleet.from_frame`.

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
    schema : Schema
        How the table was interpreted. A fit reads later data in the same way.
    gauge_error : GaugeError or None
        The measurement error, as estimated from repeated readings.
    power : float or pair of float
        The Box-Cox power of the `scale`, which a model sets.
    notes : tuple of str
        What was skipped, inferred or looked wrong.
    understood : str
        For a fleet from a file, how it was read: its layout, columns, units and readings.
    """

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        unit: str | Sequence[str] | None = "unit",
        time: str = "time",
        value: str | Sequence[str] = "value",
        *,
        covariates: Sequence[str] | None = None,
        initial_level: float | str | None = None,
        start_time: Moment | None = None,
        direction: str | Sequence[str] = "auto",
        maintenance: str | None = None,
        resets_age: bool | None = None,
        threshold: str | None = None,
        limit: float | Sequence[float] | None = None,
        words: Words | None = None,
        where: Filters | None = None,
        repeats: bool | None = None,
        asset: str | None = None,
        date: str | None = None,
        source: str = FRAME,
    ) -> "Fleet":
        """Make a fleet from a table that has one row per reading, in any order.

        Parameters
        ----------
        frame : pandas.DataFrame
            The table. Rows without a reading are skipped, with a warning that counts them.
        unit : str, sequence of str or None
            The column that identifies each unit. If you give several, their labels are joined by "/". Give
            None if there is only one unit.
        time : str
            The column of times, which may be numbers or dates.
        value : str or pair of str
            The column of readings, or two columns for two indicators.
        covariates : sequence of str, optional
            The columns that a model may use as covariates. By default all the other columns are kept.
        initial_level : float or column name, optional
            The reading of a new unit. Without it, the model is conditional on each unit's first reading.
        start_time : number, date or column name, optional
            When the units were new. The default is time 0, or each unit's first reading if the times are
            dates.
        direction : {"auto", "up", "down"} or a pair of them
            Whether the readings rise or fall as a unit wears. "auto" infers this from the increments, the
            units and the side on which the threshold lies, and warns if the readings fall.
        maintenance : str, optional
            The column that marks the first reading after each repair or replacement. With "auto", every large
            and lasting drop in wear is taken as a repair.
        resets_age : bool, optional
            Whether maintenance makes a unit new (True), or only changes its level (False). It is required if
            ``maintenance`` names a column.
        threshold : str, optional
            The column that holds each unit's own failure threshold.
        limit : float or pair of float, optional
            One failure threshold for all units. Plans use it unless they are given another.
        words : mapping, optional
            The meaning of any other words in the column of maintenance, as in ``{"repair not needed":
            False}``.
        where : mapping, optional
            Keep only the rows that have the given value, or one of the given values, in each of these
            columns.
        repeats : bool, optional
            Whether readings at the same time, or in several ``value`` columns, are repeated measurements.
            These are averaged, and their scatter estimates the measurement error. By default they are taken
            as repeats only if nothing in the data suggests otherwise.
        asset : str, optional
            The column that names the asset to which each unit belongs, for `plan_assets`.
        date : str, optional
            The column with the date of each reading, if ``time`` is usage. `plan_schedule` then gives due
            dates.
        source : str
            The name of the table in messages.

        Returns
        -------
        Fleet
            The readings, sorted by unit and time.

        Raises
        ------
        DataError
            For a missing column, text in place of a number, or a repeated time.

        Examples
        --------
        >>> frame = pd.DataFrame({"unit": list("AABB"), "time": [0, 250, 0, 310], "value": [0, 0.5, 0, 0.7]})
        >>> bd.Fleet.from_frame(frame).describe()
        '2 units, 4 readings of value'
        """
        schema = Schema(
            False if unit is None else as_unit(unit),
            time,
            as_names(value),
            as_names(covariates),
            as_direction(direction),
            initial_level,
            start_time,
            maintenance,
            resets_age,
            threshold,
            as_limit(limit),
            words=words,
            where=where,
            repeats=repeats,
            asset=asset,
            date=date,
        )
        return cls.from_schema(frame, schema, source)

    @classmethod
    def from_schema(
        cls, frame: pd.DataFrame, schema: Schema, source: str = FRAME, saved: Schema | None = None
    ) -> "Fleet":
        """`from_frame` with its keywords in a `Schema`. What that leaves open comes from a saved one."""
        table = Columns(frame, source)
        schema = schema.inheriting(saved, frame.columns.__contains__)
        schema = schema.inheriting(Schema("unit", "time", ("value",)))
        fleet = take_readings(cls, tidy(table, schema), saved)
        fleet = replace(fleet, schema=replace(fleet.schema, value=schema.value))
        if saved is None:  # Later data are searched and screened once they have joined the fit's.
            if schema.maintenance == AUTO and AUTO not in frame:
                fleet = with_resets(fleet)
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
        schema = Schema(initial_level=initial_level)
        return replace(empty, schema=schema, source=lifetimes.source).with_failures(lifetimes)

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

    def sample(self, steps: int, rng: np.random.Generator) -> "Fleet":
        """Units at random, until they have this many increments; the fleet itself if it has no more."""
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
        at, fleet = find_labels(self.units, lifetimes.units), self
        if len(new := lifetimes.units[at < 0]):
            fleet = self._with_new_units(new, lifetimes.source)
            at[at < 0] = np.arange(self.n_units, fleet.n_units)
        bounds = np.full((fleet.n_units, 2), np.nan)
        bounds[at] = np.column_stack([lifetimes.lower, lifetimes.upper]) + shift
        fleet = replace(fleet, schema=replace(self.schema, failures=lifetimes.schema))
        return fleet.with_failure_bounds(bounds, lifetimes.source)

    def with_failure_bounds(self, bounds: Array, source: str) -> "Fleet":
        """The fleet with these ``failures``, from a source. None may come before a unit's last reading."""
        early = np.flatnonzero(bounds[:, 1] <= self.time[self.last])
        if len(early):
            last, failed_at = self.last[early[0]], bounds[early[0], 1]
            label = self.units[early[0]]
            repairs = np.flatnonzero((self.unit == early[0]) & self.maintained & (self.time >= failed_at))
            if len(repairs):
                raise DataError(
                    f"{source}: unit {label} failed at {self.show_time(failed_at)} and was then maintained "
                    f"({self.source}, {self.place(repairs[0])}), but a failure time must end its unit's "
                    f"readings. Give the readings from that one on a new label, such as {label}-2, and keep "
                    "the mark of maintenance. A saved fit learns nothing from later failures, so with one "
                    f"you can leave this failure out instead. Units concerned: {listed(self.units[early])}."
                )
            then = "its start" if self.known[last] else f"a later reading ({self.source}, {self.place(last)})"
            raise DataError(
                f"{source}: the failure of unit {label} at {self.show_time(failed_at)} is dated before, or "
                f"at the time of, {then}. Correct the time. If the later readings are of a new part, give "
                "them a new label; if of the failed one, remove them. Units concerned: "
                f"{listed(self.units[early])}."
            )
        return replace(self, failures=np.c_[np.maximum(bounds[:, 0], self.time[self.last]), bounds[:, 1]])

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
        added = (self.n_units + np.arange(len(labels)), start, 0.0, level, -1, False, True)
        changes = {
            name: np.r_[getattr(self, name), np.full(len(labels), value)]
            for name, value in zip(BY_READING, added, strict=True)
        }
        if len(self.covariates.columns):
            changes["covariates"] = self.covariates.reindex(range(len(changes["time"])))
        same = self.units.dtype == labels.dtype
        units = self.units.append(labels) if same else self.units.map(str).append(labels.map(str))
        if self.n_units:
            note = (
                f"{source}: units {listed(labels)} match no unit of {self.source}, so are taken as further "
                "units without readings. If they are the same units, spell their names alike."
            )
            announce([note])
            changes["notes"] = (*self.notes, note)
        return replace(self, units=units, **changes)

    def failure_status(self) -> tuple[Mask, Array]:
        """Which units have failed, and how long past its last reading each other is known to have worked."""
        if self.failures is None:
            return np.zeros(self.n_units, dtype=bool), np.zeros(self.n_units)
        waited = np.where(np.isposinf(self.failures[:, 1]), self.failures[:, 0] - self.time[self.last], 0.0)
        return np.isfinite(self.failures[:, 1]), waited

    def to_frame(self) -> pd.DataFrame:
        """The readings as a table with one row per reading."""
        values = dict(zip(self.indicators, self.values.reshape(len(self.time), -1).T, strict=True))
        frame = pd.DataFrame(
            {"unit": self.units[self.unit], self.time_name: self.calendar(self.time), **values}
        )
        if self.maintained.any():
            frame["maintained"] = self.maintained
        return frame.join(self.covariates.drop(columns=frame.columns, errors="ignore"))
