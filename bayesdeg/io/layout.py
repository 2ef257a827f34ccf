"""Telling long tables from wide ones, and making wide ones long."""

import re
from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayesdeg.data.columns import listed
from bayesdeg.data.schema import Schema
from bayesdeg.errors import DataError
from bayesdeg.io import names, roles, spelling, summaries
from bayesdeg.io.conversion import Converter, Place
from bayesdeg.io.grid import DATE, EMPTY, MISSING, NUMBER, TEXT
from bayesdeg.io.header import Table
from bayesdeg.numerics.compiled import Array, Indices

LAYOUTS = {
    "long": "one row per reading",
    "columns": "one column per unit",
    "rows": "one row per unit",
    "levels": "one column per level, with times in its cells",
}
ASK = (
    "Give layout= (--layout): 'columns' for one column per unit, 'rows' for one row per unit, 'levels' for "
    "times under the levels that they were reached at, or 'long'."
)


def check_layout(layout: str | None) -> str | None:
    """A layout as the user gave it; None to find it."""
    if layout not in (None, "auto", "wide", *LAYOUTS):
        raise DataError(f"{layout!r} is not a layout. {ASK}")
    return layout if layout in LAYOUTS else None


def usual_layout(table: Table, saved: Schema | None) -> str | None:
    """The layout of the file that a saved schema came from, unless this table clearly has another."""
    if saved is None or saved.layout is None:
        return None
    long = bool(roles.suited(table, "time") and roles.suited(table, "value") and roles.suited(table, "unit"))
    if saved.layout == "long":
        return "long" if long or str(saved.time).startswith("column ") else None
    return None if long else saved.layout


def across(table: Table) -> str:
    """The layout of a table with one row per unit, by whether its header holds times or levels."""
    measures = set(table.grid.marks[2][table.head[list(header_times(table))]]) - {""}
    clocks = spelling.matches(pa.array(sorted(measures), pa.string()), spelling.CLOCKS)
    return "levels" if measures and not clocks.any() else "rows"


def layout_by_parts(table: Table, schema: Schema) -> str | None:
    """The layout of a table whose units are named by several columns; None if they are not."""
    if not isinstance(schema.unit, tuple):
        return None
    stamps = np.flatnonzero(table.grid.kinds[table.head] >= NUMBER).tolist()
    named = any(table.find(name) is not None for role in ("time", "value") for name in schema.columns(role))
    wide = not named and len(stamps) > (2 if roles.time_columns(table, stamps) else 1)
    return across(table) if wide and table.grid.kinds[table.head[0]] < NUMBER else "long"


def header_times(table: Table) -> dict[int, str]:
    """The columns whose names are times, such as 250, "250 h", X250 or a date, with the time's text."""
    kinds = table.grid.kinds[table.head]
    plain = {at: table.names[at] for at in np.flatnonzero(kinds >= NUMBER).tolist()}
    if plain:
        return plain
    families: dict[tuple[str, str], dict[int, str]] = {}
    for at in np.flatnonzero(kinds == TEXT).tolist():
        if parts := re.fullmatch(r"(\D*)(\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)(\D*)", table.names[at].casefold()):
            families.setdefault((parts[1], parts[3].removesuffix("s")), {})[at] = parts[2]
    largest = max(families.values(), key=len, default={})
    return largest if len(largest) > 1 else {}


def _trend(values: Array) -> float:
    """How far steps along the rows agree in direction, from 0 to 1."""
    signs = np.sign(np.diff(values, axis=1))
    return abs(np.nansum(signs)) / max(np.count_nonzero(np.nan_to_num(signs)), 1)


def rough(table: Table, codes: NDArray[np.int32]) -> Array:
    """Cells as numbers by either decimal mark, good enough to see their order."""
    point, comma = (table.grid.numbers[mark][codes] for mark in ".,")
    return np.where(np.isnan(point), comma, point)


def _looks_long(table: Table) -> bool:
    """Whether rows without a header run through each unit's times."""
    if table.body.shape[1] < 3:
        return False
    same = table.body[1:, 0] == table.body[:-1, 0]
    rising = np.diff(rough(table, table.body[:, 1])) > 0 if table.kinds[1] != DATE else same
    # Units of a wide table may all start at one level, but then its first row alone differs.
    return bool(same.mean() >= 0.5 and rising[same].mean() > 0.95 and (same.all() or same[0]))


def find_layout(
    table: Table, layout: str | None, time: str | None, value: Sequence[str] | None, taken: Collection[int]
) -> tuple[str, Table]:
    """The layout of a table of readings, and the table with a first row of data put back."""
    grid, head = table.grid, table.grid.kinds[table.head]
    numeric = np.isin(table.kinds, (NUMBER, DATE))
    if table.head[0] and not (head[numeric] == TEXT).any() and not names.fit(table.names[0], "unit") > 1:
        bare = table.without_header()
        if layout == "long" or (layout is None and _looks_long(bare)):
            return "long", bare
        if head[0] >= NUMBER:
            down = table.kinds[0] == DATE or bool((np.diff(rough(table, bare.body[:, 0])) > 0).all())
            across = (head == DATE).all() or bool((np.diff(rough(table, table.head)) > 0).all())
            if layout is None and (down == across or TEXT in table.kinds):
                raise DataError(f"{grid.source} has no header that shows its layout. Add one. {ASK}")
            return ("columns", bare) if layout == "columns" or (layout is None and down) else ("rows", table)
    if layout is not None:
        return layout, table
    if value is not None and all(table.find(name) is not None for name in value):
        return "long", table
    clocks = [table.column(time, "time")] if time is not None else roles.suited(table, "time", taken)
    stamps = header_times(table)
    units = roles.suited(table, "unit", [*taken, *stamps])
    clocks = [at for at in clocks if at not in stamps]
    if not clocks and table.kinds[0] == DATE:
        clocks = [0]
    if clocks:
        others = roles.spare(table, [*taken, *clocks], (NUMBER,))
        readings = roles.suited(table, "value", [*taken, *clocks])
        if units and len(stamps) > 2 and (head[list(stamps)] >= NUMBER).all():
            return "rows", table  # The other time is something like a date of installation.
        repeats = table.distinct(clocks[0]) < 0.75 * np.count_nonzero(table.body[:, clocks[0]])
        labels = roles.spare(table, [*taken, *clocks], (TEXT,))
        grouped = any(1 < table.distinct(at) < len(table.body) / 2 for at in labels)
        single = len(others) < 2 or (len(readings) == 1 and readings[0] not in stamps)
        if (units and len(units) < 3) or repeats or grouped:
            return "long", table
        if (
            single
            and len(others) > 2
            and names.USUAL["summary"] & set(names.tokens(table.names[readings[0]]))
        ):
            grid.notes.append(
                f"{grid.source}: {table.names[readings[0]]!r} is taken as the readings of a single unit. If "
                "the other columns are the units, give layout='columns' (--layout); if not, 'long'."
            )
        return ("long" if single else "columns"), table
    if len(stamps) < 2:
        unnamed = table.head[0] == 0 and table.kinds[0] == NUMBER and not units and value is None
        plain = unnamed and not roles.suited(table, "value") and all(kind == NUMBER for kind in table.kinds)
        return ("columns" if plain else "long"), table
    if units or table.kinds[0] == TEXT or (head[list(stamps)] == DATE).all():
        return "rows", table
    if all(names.fit(table.names[at].rstrip("0123456789"), "unit") for at in stamps):
        return "columns", table
    values = rough(table, table.body[:2000, list(stamps)])
    lead = _trend(values) - _trend(values.T)
    if abs(lead) < 0.4:
        raise DataError(f"{grid.source}: cannot tell whether time runs down or across. {ASK}")
    return ("rows" if lead > 0 else "columns"), table


def unit_columns(table: Table, taken: Collection[int | None]) -> tuple[list[int], list[str]]:
    """The columns that are units in a wide table, and their labels."""
    columns = [
        at
        for at, name in enumerate(table.names)
        if at not in taken and not roles.numbers_rows(table, at) and names.fit(name, "condition") < 2
    ]
    words = pa.array([table.names[at] for at in columns], pa.string())
    summary = summaries.not_units(table.grid, words, table.body[:, columns].T, "column")
    if summary.any():
        table.grid.form += (
            f"; passed over column(s) {listed(map(repr, words.filter(summary).to_pylist()), 12)}"
        )
    columns = list(compress(columns, ~summary))
    if not columns:
        raise DataError(f"{table.grid.source} has no columns of units. {ASK}")
    named = table.head_row is not None
    labels = [table.names[at] if named else str(count + 1) for count, at in enumerate(columns)]
    if repeated := list(pd.Index(labels)[pd.Index(labels).duplicated()]):
        raise DataError(
            f"{table.grid.source}: more than one column is called {listed(repeated)}. Rename them."
        )
    return columns, labels


def unit_rows(convert: Converter, keys: Sequence[int]) -> tuple[Indices, list[NDArray[np.object_]]]:
    """The rows that are units in a wide table, and their labels in each of the columns that name them."""
    table = convert.table
    if not keys:
        return np.arange(len(table.body)), [np.arange(1, len(table.body) + 1).astype(str).astype(object)]
    cells = table.body[:, [at for at in header_times(table) if at not in keys]]
    summary = np.zeros(len(table.body), dtype=bool)
    for key in keys:
        words = table.grid.words.take(np.ascontiguousarray(table.body[:, key]))
        summary |= summaries.not_units(table.grid, words, cells, "row")
    table.passed += table.rows[summary].tolist()
    return np.flatnonzero(~summary), [convert.labels(table.body[~summary, key]) for key in keys]


def label_column(table: Table, unit: str | bool | None, taken: Collection[int]) -> int | None:
    """In a table with one row per unit, the column that names them."""
    if unit:
        return table.column(unit, "unit")
    found = roles.suited(table, "unit", taken) or roles.spare(table, taken, (TEXT,))[:1]
    return roles.only(table, found, "unit") if found else None if 0 in taken else 0


def block(table: Table, rows: Indices, columns: list[int]) -> tuple[NDArray[np.int32], Place]:
    """Some cells, row after row, and their places."""

    def place(at: int) -> str:
        row, column = divmod(at, len(columns))
        return f"row {table.rows[rows[row]]}, column {table.names[columns[column]]!r}"

    return table.body[np.ix_(rows, np.array(columns, dtype=np.int64))].ravel(), place


def melt(convert: Converter, layout: str, schema: Schema, needed: dict[int, str]) -> tuple[pd.DataFrame, str]:
    """A wide table as columns unit, time, value and any others; and the name of the time."""
    table, grid, unit, time = convert.table, convert.grid, schema.unit, schema.time
    if layout == "columns":
        found = [table.column(time, "time")] if time is not None else roles.time_columns(table, needed) or [0]
        keys = found[:1]
        rows = np.arange(len(table.body))
        columns, labels = unit_columns(table, [*found, *needed])
        columns, labels = _without_remarks(table, columns, labels)
        name = table.names[found[0]] if table.head[found[0]] else "time"
        clock = convert.times(table.body[:, found[0]], convert.place(found[0]), name)
        units = {"unit": np.tile(np.array(labels, dtype=object), len(rows))}
        times = np.repeat(clock, len(columns))
    else:
        stamps = {at: text for at, text in header_times(table).items() if at not in needed}
        if not stamps:
            raise DataError(
                f"{grid.source}, row {table.head_row}: with one row per unit, this row must hold the times."
            )
        if isinstance(unit, tuple):
            keys = [table.column(part, "unit") for part in unit]
        else:
            keys = [at for at in [label_column(table, unit, [*stamps, *needed])] if at is not None]
        columns, name = [at for at in stamps if at not in keys], "time"
        _refuse_strays(table, columns, [*keys, *needed])
        rows, own = unit_rows(convert, keys)
        parts = unit if isinstance(unit, tuple) else ("unit",)
        if (grid.kinds[table.head[columns]] >= NUMBER).all():
            clock = convert.times(table.head[columns], lambda at: f"row {table.head_row}")
        else:
            point, comma = spelling.numbers(pa.array([stamps[at] for at in columns]))
            clock = comma if convert.decimal == "," or np.isnan(point).any() else point
        units = {part: np.repeat(cells, len(columns)) for part, cells in zip(parts, own, strict=True)}
        times = np.tile(clock, len(rows))
    name = "time" if name in ("unit", "value") else name
    cells = block(table, rows, columns)
    data = {**units, name: times, "value": convert.readings(*cells) if layout != "levels" else times}
    if layout == "levels":  # A level that was never reached has no reading.
        data[name] = convert.times(*cells)
        data["value"] = np.where(pd.isna(data[name]), np.nan, times)
    else:
        levels = [
            table.find(level) for role in ("threshold", "initial_level") for level in schema.columns(role)
        ]
        convert.refuse_unlike([at for at in levels if at is not None], columns)
    for at in sorted(set(range(len(table.names))) - {*keys, *columns}):
        other = convert.other(at, at in needed)[rows]
        data.setdefault(needed.get(at, table.names[at]), np.repeat(other, len(columns)))
    if layout != "columns":  # A column that helps to name the units may also name their assets.
        for at in set(keys) & set(needed):
            data.setdefault(needed[at], units[parts[keys.index(at)]])
    return pd.DataFrame(data, index=np.repeat(table.rows[rows], len(columns))), name


def _without_remarks(table: Table, columns: list[int], labels: list[str]) -> tuple[list[int], list[str]]:
    """Leave out columns without a single number; one with some is a unit, and its text is refused later."""
    kept = [
        count
        for count, at in enumerate(columns)
        if table.kinds[at] in (NUMBER, EMPTY) or (table.grid.kinds[table.body[:, at]] == NUMBER).any()
    ]
    if not kept:
        raise DataError(f"{table.grid.source} has no columns of readings beside the time. {ASK}")
    return [columns[count] for count in kept], [labels[count] for count in kept]


def _refuse_strays(table: Table, columns: list[int], taken: Collection[int | None]) -> None:
    """A mistyped time amid the others would otherwise turn its readings into a covariate."""
    for at in sorted(set(range(max(columns[0] - 1, 0), len(table.names))) - {*columns, *taken}):
        broken = table.grid.kinds[table.head[at]] <= MISSING or re.search(r"^#|\d|^inf$", table.names[at])
        inside = columns[0] < at < columns[-1] or (broken and not roles.numbers_rows(table, at))
        if inside and table.kinds[at] == NUMBER:
            raise DataError(
                f"{table.grid.source}, row {table.head_row}: {table.names[at]!r} is not a time like the "
                "other headings. Correct it, or, if it holds a condition, name it with covariates= "
                "(--covariate)."
            )
