"""From a user's table to the sorted, checked arrays of a `Fleet`."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesdeg.data.clocks import check_dates, in_order
from bayesdeg.data.columns import DAY, Columns, listed
from bayesdeg.data.readings import Readings
from bayesdeg.data.scale import Scale
from bayesdeg.data.schema import AUTO, Moment, Schema
from bayesdeg.data.tidying import Tidy
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices

_R = TypeVar("_R", bound=Readings)


def take_readings(kind: type[_R], tidy: Tidy, saved: Schema | None) -> _R:
    """The readings that `Fleet.from_frame` describes. With a ``saved`` schema, they are to join a fit's."""
    table, schema = tidy.table, tidy.schema
    source, notes, names = table.source, list(tidy.notes), schema.value or ()
    marks = None if schema.maintenance == AUTO and AUTO not in table.frame else schema.maintenance
    if not names or len({schema.time, *names} - {schema.unit}) < 1 + len(names):
        raise DataError(
            "Name one column of readings, or one for each indicator, apart from unit and time. For columns "
            "of repeated readings, say repeats=True (--repeats)."
        )
    if marks is not None and schema.resets_age is None:
        raise DataError(
            "Say whether maintenance makes a unit new (resets_age=True, --resets-age) or only lowers its "
            "level (resets_age=False, --keeps-age)."
        )
    values = np.column_stack([table.numbers(name) for name in names])
    read = np.asarray(~np.isnan(values).all(axis=1))
    marked = np.zeros(len(read), dtype=bool)
    if marks is not None:
        marked = table.flags(marks, "maintenance", schema.words)
    used = read | marked
    codes, labels = table.units(schema.unit, used)
    clock, origin = table.clock(schema.time, used)
    if not read.any():
        raise DataError(f"{source} has no readings in column {names[0]!r}. Name the column that holds them.")
    if not used.all():
        notes.append(
            f"{source}: skipped {(~used).sum():,} missing reading(s), in rows {listed(table.rows[~used])}."
        )

    # At one time, a marked row follows the unmarked one: they are the readings before and after the work.
    order = np.flatnonzero(used)
    if not in_order(codes[order], clock[order]):
        order = order[np.lexsort((read[order], marked[order], clock[order], codes[order]))]
    born = birth_times(table, order, codes[order], clock[order], origin, schema.start_time)
    if schema.resets_age:
        born = renewed(codes[order], np.where(marked, clock, np.nan)[order], born)
    unread = np.zeros(len(read), dtype=bool)
    unread[order] = ~read[order] & (np.diff(codes[order], append=-1) != 0)
    remedy = "Add the reading taken after it, as the unit's level is otherwise unknown."
    table.refuse(unread, schema.maintenance, "no reading follows this maintenance", remedy)
    repairs, born, order = np.cumsum(marked[order])[read[order]], born[read[order]], order[read[order]]

    present, codes = np.unique(codes[order], return_inverse=True)
    if len(present) < len(labels):
        notes.append(f"{source}: units {listed(labels.delete(present))} have no readings, so get no plan.")
    taken = [schema.unit, schema.time, *names, schema.maintenance, schema.threshold]
    later = [name for role in ("initial_level", "asset", "date") for name in schema.columns(role)]
    kept = table.others(schema.covariates, taken, order)
    fleet = kind(
        units=labels[present],
        unit=codes,
        time=clock[order],
        age=clock[order] - born,
        values=values[order] if len(names) > 1 else values[order, 0],
        rows=table.rows[order],
        maintained=np.diff(repairs, prepend=0) > 0,
        known=np.zeros(len(order), dtype=bool),
        covariates=kept.assign(**table.others(later, [], order)) if later else kept,
        schema=schema,
        gauge_error=tidy.gauge_error,
        origin=origin,
        source=source,
        understood=" ".join(table.understood),
    )
    _refuse_repeats(fleet, table[schema.time].iloc[order])
    if schema.date is not None:
        check_dates(fleet.columns, schema.date, fleet.unit, fleet.time, fleet.units)
    if schema.threshold is not None:
        fleet = replace(
            fleet, thresholds=unit_limits(fleet, table.numbers(schema.threshold)[order], schema.threshold)
        )
    if saved is None:  # Otherwise the units' starts are not settled until they are joined.
        if origin is not None and schema.start_time is None and schema.initial_level is not None:
            raise DataError(
                "With dates, initial_level needs start_time (--start-time): the date on which units were "
                "new, or its column."
            )
        levels = initial_levels(fleet)
        if tidy.bounded is not None:  # The way to a detection limit was not seen.
            levels[tidy.bounded[order][fleet.first]] = np.nan
        fleet = with_initial_level(fleet, levels)
    if schema.direction is None:
        ways = tuple(_direction(fleet, indicator) for indicator in range(len(names)))
        fleet = replace(fleet, schema=replace(schema, direction=Scale(ways).direction))
        if falling := [name for name, way in zip(names, ways, strict=True) if way == "down"]:
            which = f" of {' and '.join(map(repr, falling))}" if len(names) > 1 else ""
            notes.append(
                f"{source}: the readings{which} fall with time, so the threshold is taken as a lower limit."
            )
    elif isinstance(schema.direction, tuple) and len(schema.direction) != len(names):
        raise DataError(f"{source} has {len(names)} indicator(s). Give one direction, or one for each.")
    if tidy.side and fleet.scale.rises != (tidy.side == "<"):
        raise DataError(
            f"{source}: readings marked {tidy.side!r} are more worn than they say, by an unknown amount. "
            "Give the reading, or list those units as failures (--failures)."
        )
    return replace(fleet, notes=tuple(notes))


def birth_times(
    table: Columns,
    order: Indices,
    unit: Indices,
    time: Array,
    origin: pd.Timestamp | None,
    start: Moment | None,
) -> Array:
    """When the unit on each of these rows was new, given the rows' units and times."""
    if start is None:
        if origin is None:
            return np.zeros(len(order))
        return pd.Series(time).groupby(unit).transform("min").to_numpy()
    if isinstance(start, str) and start in table.frame:
        born = pd.Series(table.times(start, origin)[0][order]).groupby(unit).transform("min").to_numpy()
    else:
        try:
            moment = float(start) if origin is None else (pd.Timestamp(start) - origin) / DAY  # type: ignore[arg-type]
        except (TypeError, ValueError):
            kind = "a number" if origin is None else "a date such as 2024-01-31"
            raise DataError(
                f"start_time must be a column of {table.source} or {kind}, not {start!r}."
            ) from None
        born = np.full(len(order), moment)
    early = np.flatnonzero(~(time >= born))
    if len(early):
        raise DataError(
            f"{table.source}, row {table.rows[order[early[0]]]}: the unit's start time is missing, or later "
            "than this reading. Correct one of the two."
        )
    return born


def renewed(unit: Indices, renewals: Array, born: Array) -> Array:
    """Birth times, replaced from each renewal on by its time. ``renewals`` is NaN where there is none."""
    latest = pd.Series(renewals).groupby(unit).ffill().to_numpy()
    return np.where(np.isnan(latest), born, latest)


def _refuse_repeats(fleet: Readings, shown: pd.Series) -> None:
    repeats = fleet.steps.reading[fleet.steps.dt == 0]
    if len(repeats):
        at = repeats[0]
        raise DataError(
            f"{fleet.source}, rows {fleet.rows[at - 1]} and {fleet.rows[at]}: unit "
            f"{fleet.units[fleet.unit[at]]} has two readings at the same time, {shown.iloc[at]} "
            f"({len(repeats):,} repeated in all). Keep one, or correct the time or the unit."
        )


def unit_limits(fleet: Readings, cells: Array, column: str, what: str = "threshold") -> Array:
    """Each unit's one limit or level, from a column's cell on each of its readings."""
    limits = pd.Series(cells).groupby(fleet.unit).agg(["min", "max"])
    if (unclear := (limits["min"] != limits["max"]).to_numpy()).any():
        raise DataError(
            f"{fleet.source}, column {column!r}: units {listed(fleet.units[unclear])} have no {what}, or "
            "more than one. Give each unit a single value."
        )
    return limits["min"].to_numpy()


def initial_levels(fleet: Readings) -> Array:
    """What each unit read when new, as its schema says; NaN if that is not known."""
    level = fleet.schema.initial_level
    if isinstance(level, str) and fleet.schema.columns("initial_level"):
        return unit_limits(fleet, fleet.columns.numbers(level), level, "initial level").copy()
    if level is not None and not np.isfinite(float(level)):
        raise DataError(f"{fleet.source}: initial_level must be a number, or a column.")
    return np.full(fleet.n_units, np.nan if level is None else float(level))


def with_initial_level(fleet: _R, levels: Array) -> _R:
    """Put each known level, as a reading free of error at age 0, before a unit that has none there."""
    if np.isnan(levels).all():
        return fleet
    if (fleet.age < 0).any():
        raise DataError(f"{fleet.source}: with an initial_level, no time may precede start_time (0).")
    at = fleet.first[(fleet.age[fleet.first] > 0) & ~fleet.maintained[fleet.first] & ~np.isnan(levels)]
    grown = fleet.take(np.insert(np.arange(len(fleet.time)), at, at))
    added = at + np.arange(len(at))
    grown.time[added] -= grown.age[added]
    grown.age[added], grown.rows[added], grown.known[added] = 0.0, -1, True
    grown.values.T[..., added] = levels[fleet.unit[at]]
    return grown


def _direction(fleet: Readings, indicator: int) -> str:
    """The way that most increments go, weighed with each unit's whole change and the side of the limit."""
    values = fleet.values.reshape(len(fleet.time), -1)[:, indicator]
    read = np.flatnonzero(~np.isnan(values))
    within = np.diff(fleet.stretch[read]) == 0
    change = np.diff(values[read])[within]
    # Unmarked repairs can turn the totals over, so the increments have the stronger voice.
    vote = _lead(change, 3.0) + _lead(np.bincount(fleet.unit[read[1:]][within], change), 2.0)
    limits = fleet.thresholds
    if limits is None and np.size(fleet.schema.limit or 0.0) == len(fleet.indicators):
        limits = np.ravel(np.array(fleet.schema.limit, dtype=float))[indicator]
    if limits is not None:
        vote += 2 * np.nan_to_num(np.sign(limits - values[fleet.first])).mean()
    return "down" if vote < 0 else "up"


def _lead(changes: np.ndarray, most: float) -> float:
    """By how many standard errors rises outnumber falls, up to a most."""
    return float(np.clip(np.sign(changes).sum() / (np.count_nonzero(changes) or 1) ** 0.5, -most, most))
