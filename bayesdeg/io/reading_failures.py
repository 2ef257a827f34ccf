"""Reading failure times and failure logs from a file."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.data.columns import Columns, announce
from bayesdeg.data.covariates import columns_of
from bayesdeg.data.history import FailureHistory
from bayesdeg.data.joining_logs import continuing_log
from bayesdeg.data.lifetimes import Lifetimes
from bayesdeg.data.schema import Schema, Words
from bayesdeg.data.words import meanings, phrase
from bayesdeg.errors import DataError
from bayesdeg.io import layout as layouts
from bayesdeg.io import names, roles
from bayesdeg.io.conversion import Converter
from bayesdeg.io.files import FilePath, open_grid
from bayesdeg.io.grid import DATE, HEAD, NUMBER, TEXT
from bayesdeg.io.header import Table, find_table
from bayesdeg.io.reading import account, open_table


def read_history(
    path: FilePath,
    unit: str | bool | None = None,
    time: str | None = None,
    event: str | None = None,
    *,
    gaps: bool | str | None = None,
    covariates: Sequence[str] | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    words: Words | None = None,
) -> FailureHistory:
    """Read the failure log of repairable systems from a file.

    Parameters
    ----------
    path : str or path
        The file: one row per failure, or each system's failure times in a column or a row of its own.
    unit, time, event : str, optional
        Columns, as in `FailureHistory.from_frame`. By default they are found by their names.
    gaps : bool or str, optional
        Whether the times are those between failures. By default only if the column's name says so.
    covariates, sheet, layout, decimal, dayfirst, encoding
        As in `read_fleet`.
    words : mapping, optional
        What other words in the column of events mean, as in ``{"replaced preventively": False}``.

    Returns
    -------
    FailureHistory
        The times between failures of each system.
    """
    time, gaps = (gaps, True) if isinstance(gaps, str) else (time, gaps)
    schema = Schema(unit, time, None, columns_of(covariates), event=event, gaps=gaps, words=words)
    spelling = Schema(sheet=sheet, layout=layout, decimal=decimal, dayfirst=dayfirst, encoding=encoding)
    return history_in(path, schema.inheriting(spelling))


def history_in(path: FilePath, stated: Schema, old: FailureHistory | None = None) -> FailureHistory:
    """`read_history` with its keywords in a `Schema`; with an old log, read like it and joined to it."""
    saved = None if old is None else old.schema
    table, schema, needed = open_table(path, stated, saved)
    wide = saved.layout if saved and saved.layout != "long" else None
    named = "long" if schema.time or schema.event else None
    layout = layouts.check_layout(schema.layout) or named or wide or _log_layout(table, needed)
    if layout != "columns" and not (table.grid.kinds[table.head] == TEXT).any() and table.head[0]:
        table = table.without_header()
    convert, source = Converter(table, schema, saved), table.grid.source
    if layout == "long":
        frame, schema = _events(convert, schema, needed)
        if stated.gaps is None and not (saved and saved.gaps is not None and saved.time == schema.time):
            schema = replace(schema, gaps=names.fit(str(schema.time), "gap") > 0)
        own, how, shown = schema, "one row per failure", _shown(schema)
    else:
        frame, how, shown = _melt_log(convert, layout, schema, needed), layouts.LAYOUTS[layout], {}
        own = replace(schema, unit="unit", time="time")
    announce(table.grid.notes)
    history = (
        FailureHistory.from_schema(frame, own, source)
        if old is None
        else continuing_log(old, frame, own, source)
    )
    how += ", times between failures" if schema.gaps else ", cumulative times"
    spelling = Schema(layout=layout, decimal=convert.mark_used, dayfirst=convert.order_used)
    return replace(
        history,
        schema=replace(schema, layout=None, gaps=bool(schema.gaps)).inheriting(spelling),
        understood=f"{account(convert, how, shown)}\nFound {history.describe()}.",
        notes=(*table.grid.notes, *history.notes),
    )


def read_lifetimes(
    path: FilePath,
    unit: str | bool | None = None,
    time: str | None = None,
    event: str | None = None,
    after: str | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    words: Words | None = None,
) -> Lifetimes:
    """Read the failure times of units that fail only once, from a file with one row per unit.

    Parameters
    ----------
    path : str or path
        The file.
    unit, time, event, after : str, optional
        Columns, as in `Lifetimes.from_frame`. By default they are found by their names.
    sheet, decimal, dayfirst, encoding
        As in `read_fleet`.
    words : mapping, optional
        What other words in the column of events mean, as in ``{"replaced preventively": False}``.

    Returns
    -------
    Lifetimes
        The bounds on each unit's failure time.
    """
    spelling = Schema(sheet=sheet, decimal=decimal, dayfirst=dayfirst, encoding=encoding)
    return lifetimes_in(path, Schema(unit, time, event=event, after=after, words=words).inheriting(spelling))


def lifetimes_in(path: FilePath, stated: Schema, saved: Schema | None = None) -> Lifetimes:
    """`read_lifetimes` with its keywords in a `Schema`. What that leaves open comes from a saved one."""
    table, schema, _ = open_table(path, stated, saved)
    if len(table.names) == 1 and table.grid.kinds[table.head[0]] >= NUMBER:
        table = table.without_header()
    convert = Converter(table, schema, saved)
    found = [table.column(schema.after, "after")] if schema.after else roles.suited(table, "after")
    if schema.unit is None and not roles.suited(table, "unit"):
        labels = [at for at in roles.spare(table, (), (TEXT,)) if table.distinct(at) == len(table.body) > 2]
        schema = replace(schema, unit=table.names[labels[0]] if labels else False)
    frame, schema = _events(convert, schema, {at: table.names[at] for at in found[:1]})
    if found:
        schema = replace(schema, after=table.names[found[0]])
        frame[schema.after] = convert.times(
            table.body[:, found[0]], convert.place(found[0]), str(schema.time)
        )
    announce(table.grid.notes)
    lifetimes = Lifetimes.from_frame(frame, **_shown(schema), source=table.grid.source)  # type: ignore[arg-type]
    counts = f"{len(lifetimes):,} units, {np.isfinite(lifetimes.upper).sum():,} failed"
    return replace(
        lifetimes,
        schema=replace(schema, decimal=convert.mark_used, dayfirst=convert.order_used),
        understood=f"{account(convert, 'one row per unit', _shown(schema))}\nFound {counts}.",
    )


def _shown(schema: Schema) -> dict[str, str | None]:
    return {role: getattr(schema, role) or None for role in ("unit", "time", "event", "after")}


def is_failure_log(path: FilePath, sheet: str | int | None = None, encoding: str | None = None) -> bool:
    """Whether the first rows of a file show failures, not readings.

    A log has times and no readings, or only a column that repeats the gaps between its times. A wide log
    looks like wide readings, and is not recognised.
    """
    table = find_table(open_grid(path, sheet, encoding, most_rows=2 * HEAD))
    events = _event_columns(table, ())
    clocks = _time_columns(table, events)
    if not clocks or (table.grid.kinds[table.head] >= NUMBER).any() or len(layouts.header_times(table)) > 1:
        return False
    taken = [*events, *clocks, *roles.suited(table, "unit"), *roles.suited(table, "gap")]
    others = roles.spare(table, taken, (NUMBER,))
    if events and any(_is_monitored(table, at, events[0]) for at in others):
        return False
    readings = [at for at in others if names.fit(table.names[at], "value")] if events else others
    if len(readings) != 1 or table.kinds[clocks[0]] == DATE:
        return not readings and (bool(events) or not roles.suited(table, "value", taken))
    times, values = (layouts.rough(table, table.body[:, at]) for at in (clocks[0], readings[0]))
    repeats = np.isclose(values, np.diff(times, prepend=0.0), rtol=0.01) | (values == times)
    return bool(repeats.mean() > 0.8 and (events or np.ptp(values) > 0 > np.diff(values).min()))


def _is_monitored(table: Table, column: int, event: int) -> bool:
    """Whether a column drifts within units over rows that mostly say that the unit is still working."""
    units = roles.suited(table, "unit", [column, event]) or roles.spare(table, [event], (TEXT,))
    if not units or _is_turned(table.names[event]):
        return False
    unit = table.body[:, units[0]]
    order = np.argsort(unit, kind="stable")
    within = np.diff(unit[order]) == 0
    if not within.any():
        return False
    known = meanings("event", None)
    # The last row of a unit says so in a log too.
    words = table.grid.text(table.body[order[:-1][within], event])
    working = np.mean([known.get(phrase(word)) is False for word in words])
    signs = np.nan_to_num(np.sign(np.diff(layouts.rough(table, table.body[order, column]))[within]))
    return bool(working > 0.5 and abs(signs.sum()) > 0.3 * np.count_nonzero(signs))


def _is_turned(name: str) -> bool:
    """Whether yes in a column of this name means that there was no failure."""
    return bool({"censored", "censor", "suspended"} & set(names.tokens(name)))


def _event_columns(table: Table, taken: Collection[int | None]) -> list[int]:
    times = [at for at, kind in enumerate(table.kinds) if kind != TEXT and table.distinct(at) > 3]
    times += [
        at for at, name in enumerate(table.names) if names.fit(name, "time") and table.kinds[at] != TEXT
    ]
    return roles.suited(table, "event", [*taken, *times])


def _time_columns(table: Table, taken: Collection[int | None]) -> list[int]:
    return (
        roles.time_columns(table, taken)
        or roles.suited(table, "gap", taken)
        or roles.suited(table, "life", taken)
    )


def _events(convert: Converter, schema: Schema, needed: dict[int, str]) -> tuple[pd.DataFrame, Schema]:
    """A long table of failures, and the schema with the names of its unit, time and event."""
    table, unit, time, event = convert.table, schema.unit, schema.time, schema.event
    parts = [table.column(name, "unit") for name in unit] if isinstance(unit, tuple) else []
    unit = False if isinstance(unit, tuple) else unit
    taken = [*needed, *parts, *(table.find(name) for name in (unit, time) if name)]
    flags = [table.column(event, "event")] if event else _event_columns(table, taken)
    flag = roles.only(table, flags, "event") if flags else None
    taken.append(flag)
    if time:
        clock = table.column(time, "time")
    else:
        spare = roles.spare(table, [*taken, *roles.suited(table, "unit", taken)], (NUMBER,))
        clock = roles.only(table, _time_columns(table, taken) or spare, "time")
    label = roles.unit_column(table, unit, clock, [*taken, clock], repeats=False)
    if label == clock or (flag is not None and flag in (label, clock)):
        raise DataError("unit=, time= and event= (--unit, --time, --event) must name different columns.")
    data: dict[str, NDArray] = {
        table.names[clock]: convert.times(table.body[:, clock], convert.place(clock), table.names[clock])
    }
    for at, name in enumerate(table.names):
        if at in (label, flag, *parts):
            data[name] = convert.labels(table.body[:, at])
        elif at != clock and not roles.numbers_rows(table, at):
            data.setdefault(needed.get(at, name), convert.other(at, at in needed))
    frame = pd.DataFrame(data, index=table.rows)
    columns = Columns(frame, table.grid.source)
    for at in roles.suited(table, "count", [*taken, clock, label]):
        if table.names[at].casefold() != "weight" and table.kinds[at] == NUMBER:
            many = columns.numbers(table.names[at]) != 1
            columns.refuse(
                many, table.names[at], "this row counts {} times", "Give each failure a row of its own."
            )
    if flag is not None:
        name = table.names[flag]
        # In a column called "censored", 1 and "yes" mean no failure; words such as "failed" mean what they
        # say.
        turned = _is_turned(name)
        plain = (
            frame[name].str.fullmatch(r"(?i)[01](\.0)?|y(es)?|no?|true|false|t|f", na=False).to_numpy(bool)
        )
        frame[name] = columns.events(name, schema.words, "none") ^ (turned & plain)
        if turned and plain.any():
            convert.found[f"1 in {name!r} as no failure"] = None
        if not (turned and plain.all()):
            convert.meanings += columns.understood
    unit, event = False if label is None else table.names[label], None if flag is None else table.names[flag]
    labels = tuple(table.names[at] for at in parts)
    return frame, replace(schema, unit=labels or unit, time=table.names[clock], event=event)


def _counts_failures(table: Table, column: int) -> bool:
    counting = layouts.rough(table, table.body[:, column]) == np.arange(1, len(table.body) + 1)
    return bool(counting.all()) and len(table.names) > 1


def _log_layout(table: Table, taken: Collection[int | None]) -> str:
    stamps, units = layouts.header_times(table), roles.suited(table, "unit", taken)
    clocks = [
        at for at in _time_columns(table, taken) if at not in stamps and not _counts_failures(table, at)
    ]
    numeric = roles.spare(table, [*taken, *units], (NUMBER, DATE))
    if clocks or len(numeric) < 2 or _event_columns(table, [*stamps, *numeric[:1]]):
        return "long"
    if table.grid.kinds[table.head[0]] >= NUMBER and len(stamps) == len(table.names):
        raise DataError(f"{table.grid.source} has no header that shows its layout. Add one. {layouts.ASK}")
    if table.kinds[0] == TEXT or units:
        return "rows" if len(stamps) > 1 else "long"
    return "columns"


def _melt_log(convert: Converter, layout: str, schema: Schema, needed: dict[int, str]) -> pd.DataFrame:
    table, unit = convert.table, schema.unit
    if isinstance(unit, tuple) or layout == "levels":
        raise DataError("A wide log has one column or one row per system, and one column that names them.")
    if layout == "columns":
        rows = np.arange(len(table.body))
        columns, names_ = layouts.unit_columns(table, [*needed, *([0] if _counts_failures(table, 0) else [])])
        units = np.tile(np.array(names_, dtype=object), len(rows))
    else:
        stamps = list(layouts.header_times(table))
        bare = table.head_row is None and table.kinds[0] != TEXT and not unit
        key = None if bare else layouts.label_column(table, unit, [*stamps, *needed])
        columns = [at for at in stamps or range(len(table.names)) if at != key and at not in needed]
        rows, (labels,) = layouts.unit_rows(convert, [] if key is None else [key])
        units = np.repeat(labels, len(columns))
    times = convert.times(*layouts.block(table, rows, columns))
    data = {"unit": units, "time": times}
    data |= {name: np.repeat(convert.other(at, True)[rows], len(columns)) for at, name in needed.items()}
    # Lists of unequal length end in empty cells, but one further up is a failure whose time was lost.
    empty = pd.isna(times).reshape(len(rows), len(columns))
    axis = 0 if layout == "columns" else 1
    trailing = np.flip(np.logical_and.accumulate(np.flip(empty, axis), axis), axis)
    return pd.DataFrame(data, index=np.repeat(table.rows[rows], len(columns)))[~trailing.ravel()]
