"""Reading a fleet's inspections from a file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import pandas as pd

from bayesdeg.data.columns import Columns, announce, listed
from bayesdeg.data.covariates import columns_of
from bayesdeg.data.fleet import Fleet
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
from bayesdeg.data.tidying import matching
from bayesdeg.errors import DataError
from bayesdeg.io.conversion import Converter
from bayesdeg.io.files import FilePath, open_grid
from bayesdeg.io.header import Table, find_table
from bayesdeg.io.layout import LAYOUTS, across, check_layout, find_layout, layout_by_parts, melt, usual_layout
from bayesdeg.io.long import long_frame
from bayesdeg.io.splitting import refuse_mixed_measures, refuse_mixed_series, refuse_unlike_columns


def read_fleet(
    path: FilePath,
    unit: str | bool | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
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
) -> Fleet:
    """Read inspection readings from a text file, a workbook, an HTML table or a Parquet file.

    Any option that you do not give is detected from the file. ``fleet.understood`` says what was detected.

    Parameters
    ----------
    path : str or path
        The file.
    unit, time, value : str, optional
        Columns, by name in any letter case or by position from 1. ``value`` may be a pair, for two
        indicators; ``unit=False`` says that there is a single unit.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 1. Needed if several hold data.
    layout : {"long", "columns", "rows", "levels"}, optional
        One row per reading; one column per unit; one row per unit; or one row per unit with the levels in the
        header and their times in the cells.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if no number in the file shows what 1,234 means.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. It is needed only if no date in the file shows this.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    covariates, initial_level, start_time, direction, maintenance, resets_age, threshold, limit, words
        As in `Fleet.from_frame`.
    where, repeats, asset, date
        Likewise.

    Returns
    -------
    Fleet
        The readings, sorted by unit and time.

    Raises
    ------
    DataError
        If the file is unusable or ambiguous. The message names the row and what to change.

    Examples
    --------
    >>> table = pd.DataFrame({"hours": [0, 250, 500], "A": [0, 0.47, 0.93], "B": [0, 0.71, 1.22]})
    >>> table.to_csv("wear.csv", index=False)  # One column per unit
    >>> bd.read_fleet("wear.csv").describe()
    '2 units, 6 readings of value'
    """
    schema = Schema(
        as_unit(unit),
        time,
        as_names(value) or None,
        columns_of(covariates),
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
    spelling = Schema(sheet=sheet, layout=layout, decimal=decimal, dayfirst=dayfirst, encoding=encoding)
    return fleet_in(path, schema.inheriting(spelling))


def fleet_in(path: FilePath, stated: Schema, saved: Schema | None = None) -> Fleet:
    """`read_fleet` with its keywords in a `Schema`. What that leaves open comes from a saved one."""
    frame, schema = table_in(path, stated, saved)
    found, frame.attrs = frame.attrs, {}
    own = replace(
        schema, unit=as_unit(found["columns"]["unit"]) or False
    )  # A wide table's units have no column.
    fleet = Fleet.from_schema(frame, own, found["source"], saved)
    seen = fleet.time[~fleet.known]
    span = f"{fleet.time_name} {fleet.show_time(seen.min())} to {fleet.show_time(seen.max())}"
    ways = " and ".join(dict.fromkeys(fleet.scale.of(at).verb for at in range(len(fleet.indicators))))
    summary = f"Found {fleet.describe()}, which {ways} with wear; {span}; units {listed(fleet.units)}."
    return replace(
        fleet,
        schema=replace(fleet.schema, unit=schema.unit),
        understood="\n".join(filter(None, [found["understood"], fleet.understood, summary])),
        notes=(*found["notes"], *fleet.notes),
    )


def read_table(
    path: FilePath,
    unit: str | bool | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    covariates: Sequence[str] | None = None,
    maintenance: str | None = None,
    threshold: str | None = None,
    start_time: Moment | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a file of readings as a clean table with one row per reading.

    The arguments are those of `read_fleet`; ``by`` names columns of group labels, which stay text. A column
    that is named takes the spelling given here.

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's row numbers. Its ``attrs`` hold "columns" (the ``unit``, ``time`` and ``value``
        to pass to `Fleet.from_frame`), "source", "understood" and "notes".
    """
    schema = Schema(as_unit(unit), time, as_names(value) or None, as_names(covariates), start_time=start_time)
    spelling = Schema(sheet=sheet, layout=layout, decimal=decimal, dayfirst=dayfirst, encoding=encoding)
    schema = replace(schema, maintenance=maintenance, threshold=threshold).inheriting(spelling)
    return table_in(path, schema, groups=as_names(by) or ())[0]


def open_table(
    path: FilePath, stated: Schema, saved: Schema | None, groups: Sequence[str] = ()
) -> tuple[Table, Schema, dict[int, str]]:
    """A file's table; the schema, with the saved columns that it has; and its covariates by place."""
    saved = saved or Schema()
    asked = [name for schema in (stated, saved) for name in schema.all_columns()]
    table = find_table(open_grid(path, stated.sheet, stated.encoding, usual=saved), [*asked, *groups])

    def has(name: str) -> bool:  # Columns without a header are named only once the layout is known.
        return table.find(name) is not None or bool(re.fullmatch(r"column \d+", str(name)))

    # How an earlier file was spelt counts only where this one leaves doubt.
    meaning = replace(saved, sheet=None, layout=None, decimal=None, dayfirst=None, encoding=None)
    covariates = stated.covariates or list(filter(has, saved.covariates or ()))
    schema = stated.inheriting(meaning, has)
    for name in schema.where or {}:  # Before any cell is converted, as the other rows may hold anything.
        cells = pd.Series(table.grid.text(table.body[:, table.column(name, "where")]))
        kept = matching(cells, name, schema.where or {}, table.grid.source)
        table.grid.form += f"; kept {kept.sum():,} of {len(kept):,} rows by {name!r}"
        table = replace(table, body=table.body[kept], rows=table.rows[kept])
    return table, schema, {table.column(name, "covariates"): name for name in covariates}


def table_in(
    path: FilePath, stated: Schema, saved: Schema | None = None, groups: Sequence[str] = ()
) -> tuple[pd.DataFrame, Schema]:
    """The table of `read_table`, and its schema with all that was found."""
    table, schema, needed = open_table(path, stated, saved, groups)
    starts = [name for name in schema.columns("start_time") if table.find(name) is not None]
    named = {
        role: schema.columns(role)
        for role in ("maintenance", "threshold", "initial_level", "asset", "date", "where")
    }
    if schema.maintenance == AUTO and table.find(AUTO) is not None:
        named["maintenance"] = (AUTO,)
    for role, names in {**named, "by": groups, "start_time": starts}.items():
        needed |= {table.column(name, role): name for name in names}
    given = check_layout(schema.layout) or usual_layout(table, saved) or layout_by_parts(table, schema)
    layout, table = find_layout(
        table, "rows" if given == "levels" else given, schema.time, schema.value, needed
    )
    if layout == "rows" and given != "rows":
        layout = given or across(table)
    convert = Converter(table, schema, saved)
    if layout == "long":
        stated_repeats = schema.repeats
        frame, schema = long_frame(convert, schema, needed, [*groups, *named["where"]])
        cells = Columns(frame, table.grid.source)
        conditions = tuple(name for name in needed.values() if name not in named["where"])
        roles = replace(schema, covariates=conditions, where=None)  # A filter may keep several values.
        if schema.repeats and not stated_repeats:
            refuse_unlike_columns(cells, schema)
        for _, group in islice(frame.groupby(list(groups)), 20) if groups else [(None, frame)]:
            refuse_mixed_series(Columns(group, cells.source), roles)
            refuse_mixed_measures(Columns(group, cells.source), roles)
        unit = list(schema.unit) if isinstance(schema.unit, tuple) else schema.unit or None
        shown = {"unit": schema.unit, "time": schema.time, "readings": schema.value}
    elif isinstance(schema.unit, tuple) and layout == "columns":
        raise DataError(
            f"{table.grid.source} has {LAYOUTS[layout]}, so its header names the units. Leave out unit= "
            "(--unit), or give another layout= (--layout)."
        )
    elif stated.value is not None:
        raise DataError(
            f"{table.grid.source} has {LAYOUTS[layout]}, and no column {listed(map(repr, stated.value))}. "
            "Leave out value= (--value), or give layout='long' (--layout) and one of its columns."
        )
    else:
        frame, clock = melt(convert, layout, schema, needed)
        parts = schema.unit if isinstance(schema.unit, tuple) else None
        unit, shown = list(parts) if parts else "unit", {"unit": parts, "time": clock}
        schema = replace(schema, time=clock, value=("value",))
    values = schema.columns("value")
    shown["also"] = tuple(
        name for name in frame if name not in (unit, *schema.columns("unit"), schema.time, *values)
    )
    frame.index.name = "row"
    frame.attrs = {
        "columns": {"unit": unit, "time": schema.time, "value": list(values) if values[1:] else values[0]},
        "source": table.grid.source,
        "understood": account(convert, LAYOUTS[layout], shown),
        "notes": tuple(table.grid.notes),
    }
    announce(table.grid.notes)
    spelling = Schema(decimal=convert.mark_used, dayfirst=convert.order_used, measure=convert.measure_used)
    return frame, replace(schema, layout=layout).inheriting(spelling)


def account(
    convert: Converter, layout: str, columns: Mapping[str, str | bool | tuple[str, ...] | None]
) -> str:
    """How a file was read, in words."""
    table = convert.table
    header = "no header" if table.head_row is None else f"header in row {table.head_row}"
    how = [table.grid.form, layout, *([header] if table.head_row != 0 else []), *convert.found]
    if table.passed:
        how.append(f"passed over row(s) {listed(sorted(table.passed))}")
    text = f"Read {table.grid.source}: {'; '.join(how)}."
    parts = [
        f"{role} {listed(map(repr, as_names(given) or ()), 8)}" for role, given in columns.items() if given
    ]
    return "\n".join([f"{text}\nColumns: {'; '.join(parts)}." if parts else text, *convert.meanings])
