"""A table reduced to one reading a row: filters, readings below a detection limit, and repeated readings."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesdeg.data.clocks import check_row_order, in_order
from bayesdeg.data.columns import Columns, listed
from bayesdeg.data.schema import AUTO, Filters, Schema
from bayesdeg.data.words import phrase
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices, Mask

_ASK = "If they are repeated readings of one thing, say so with repeats=True (--repeats)."


@dataclass(frozen=True)
class GaugeError:
    """The standard deviation of a reading that is a mean of repeats, and its degrees of freedom."""

    sd: float
    freedom: int


@dataclass
class Tidy:
    """A table and its schema, with what was done to them.

    ``bounded`` marks the rows whose reading is a detection limit, and ``side`` is its sign, "<" or ">".
    """

    table: Columns
    schema: Schema
    notes: list[str] = field(default_factory=list)
    gauge_error: GaugeError | None = None
    bounded: Mask | None = None
    side: str = ""

    def keep(self, frame: pd.DataFrame) -> None:
        """Go on with these rows."""
        self.table = Columns(frame, self.table.source)


def tidy(table: Columns, schema: Schema) -> Tidy:
    """Apply the filters, average repeated readings, and take out those below a detection limit."""
    result, names = Tidy(Columns(table.frame.set_axis(table.rows), table.source), schema), schema.value or ()
    for name in schema.where or {}:
        result.keep(result.table.frame[matching(result.table[name], name, schema.where or {}, table.source)])
        found = set(map(phrase, result.table[name].unique()))
        if absent := [
            value for value in np.ravel((schema.where or {})[name]).tolist() if phrase(value) not in found
        ]:
            result.notes.append(f"{table.source}: no row has {listed(map(repr, absent))} in column {name!r}.")
    if schema.repeats and len(names) > 1:
        cells = [result.table[name] for name in names]
        others = result.table.frame.drop(columns=list(names))
        result.keep(pd.concat([others.assign(**{names[0]: column}) for column in cells]))
        result.schema = replace(schema, value=names[:1])
    if len(result.schema.value or ()) == 1:
        _drop_undetected(result)
    restarts = _restarts(result.table, result.schema)  # Before two parts' readings are taken as repeats.
    if len(result.schema.value or ()) == 1:
        _average_repeats(result)
    if schema.repeats is not True:  # Stated repeats may well be listed one whole run after another.
        result.notes += restarts
    return result


def _restarts(table: Columns, schema: Schema) -> list[str]:
    time, origin = table.times(schema.time)
    if origin is not None or not schema.value:
        return []
    unit, values = table.units(schema.unit, False)[0], table.numbers(schema.value[0])
    marks = _marks(Columns(table.frame, table.source), schema)  # A copy, so as not to list its words twice.
    return check_row_order(table, unit, time, values, marks)


def matching(cells: pd.Series, name: str, filters: Filters, source: str) -> Mask:
    """Which cells hold one of the values that a filter names, in any letter case."""
    wanted = filters[name]
    values = [wanted] if isinstance(wanted, str | float | int) else list(wanted)
    codes, distinct = pd.factorize(cells)
    found = [phrase(cell) for cell in distinct]
    if not set(map(phrase, values)) & set(found):
        raise DataError(
            f"{source}: no row has {listed(map(repr, values))} in column {name!r}. Give where= (--where) "
            f"one of {listed(map(repr, distinct), 12)}."
        )
    return np.r_[np.isin(found, list(map(phrase, values))), False][codes]


def _drop_undetected(result: Tidy) -> None:
    """Keep such a reading, at its limit, only as a unit's last.

    To start a unit at its first detected reading leaves the later increments unbiased, whereas any value put
    in the place of a censored one would bias them.
    """
    table, schema = result.table, result.schema
    name = (schema.value or ())[0]
    if table[name].dtype.kind != "O":
        return
    text = table[name].astype(str).str.strip()
    below = text.str.match(r"[<>]").to_numpy(bool)
    if not below.any():
        return
    result.side = text[below].iloc[0][0]
    remedy = "Only one side can be a detection limit. Correct it, or empty the cell."
    table.refuse(
        below & (text.str[0] != result.side).to_numpy(bool), name, "{} is bounded the other way", remedy
    )
    frame = table.frame.assign(**{name: table[name].where(~below, text.str[1:].str.lstrip("= "))})
    frame[name] = Columns(frame, table.source).numbers(name)
    unit, time = table.units(schema.unit, below)[0], pd.Series(table.times(schema.time)[0])
    latest = (time == time.where(frame[name].notna().to_numpy()).groupby(unit).transform("max")).to_numpy()
    last = below & latest & ~np.isin(unit, unit[latest & ~below & frame[name].notna().to_numpy()])
    frame[name] = frame[name].mask(below & ~last)
    kept = ~below | last | _marks(table, schema)  # A row that marks maintenance still does so.
    result.keep(frame[kept])
    result.bounded = last[kept]
    ending = f" {len(set(unit[last])):,} unit(s) end on one, and are planned from that limit." * bool(
        last.any()
    )
    result.notes.append(
        f"{table.source}: {below.sum():,} reading(s) are censored by a detection limit, so each unit counts "
        f"from its first detected reading.{ending}"
    )


def _marks(table: Columns, schema: Schema) -> Mask:
    """Which rows are marked as maintenance."""
    if schema.maintenance is None or (schema.maintenance == AUTO and AUTO not in table.frame):
        return np.zeros(len(table.rows), dtype=bool)
    return table.flags(schema.maintenance, "maintenance", schema.words)


def _average_repeats(result: Tidy) -> None:
    table, schema = result.table, result.schema
    name, marks = (schema.value or ())[0], _marks(table, schema)
    values = table.numbers(name)
    read = ~np.isnan(values)
    unit, time = table.units(schema.unit, read)[0], table.times(schema.time)[0]
    if in_order(unit, time):
        return
    rows = pd.DataFrame({"unit": unit, "time": time, "mark": marks})
    again = np.zeros(len(read), dtype=bool)
    again[read] = rows[read].duplicated() & rows["time"][read].notna()
    if not again.any():
        return
    group = rows.assign(read=read).groupby([*rows, "read"], dropna=False).ngroup().to_numpy()
    means, counts = (pd.Series(values).groupby(group).transform(how).to_numpy() for how in ("mean", "count"))
    if not schema.repeats:
        _check_repeats(table, schema, group, again, np.abs(values - means), rows["time"].to_numpy())
    sd = np.sqrt(np.nansum((values - means) ** 2) / again.sum())
    if sd > 0:
        result.gauge_error = GaugeError(
            float(sd * np.sqrt(np.mean(1 / counts[read & ~again]))), int(again.sum())
        )
    result.keep(table.frame.assign(**{name: means})[~again])
    result.bounded = None if result.bounded is None else result.bounded[~again]
    result.schema = replace(schema, repeats=True)
    result.notes.append(
        f"{table.source}: {again.sum():,} reading(s) repeat one at the same time. Each set is taken as its "
        f"mean, and its scatter as the measurement error: a standard deviation of {sd:.3g}."
    )


def _check_repeats(
    table: Columns, schema: Schema, group: Indices, again: Mask, errors: Array, time: Array
) -> None:
    """Refuse what may be slips, copied rows, or the readings of different things."""
    at = np.flatnonzero(again)[0]
    codes, labels = table.units(schema.unit, again)
    place = (
        f"{table.source}, rows {table.rows[np.flatnonzero(group == group[at])[0]]} and {table.rows[at]}: "
        f"unit {labels[codes[at]]} has two readings at the same time, {table[schema.time].iloc[at]} "
        f"({again.sum():,} repeated in all)."
    )
    repeated = np.isin(group, group[again])
    for name, column in table.frame.items():
        kinds = pd.factorize(column[repeated])[0]
        few = 0 < kinds.max() < 3 * np.bincount(group[repeated]).max() and name not in (schema.value or ())
        counts = re.fullmatch(r"(rep(eat|licate|etition)?|trial|reading)( ?(no\.?|number|#))?", phrase(name))
        if (
            few
            and not counts
            and pd.DataFrame({"group": group[repeated], "kind": kinds}).duplicated().mean() < 0.05
        ):
            raise DataError(
                f"{place} The column {name!r} tells them apart. For different points, add it to the unit "
                f'(--unit twice); for different quantities, keep one (--where "{name}={column.iloc[at]}"). '
                + _ASK
            )
    if again.sum() < 5 or not np.nanmedian(errors[repeated]) > 0:
        raise DataError(f"{place} Keep one, or correct the time or the unit. {_ASK}")
    if drift_apart(errors[repeated], time[repeated]):
        raise DataError(f"{place} They drift apart, as different units do. Name each unit. {_ASK}")


def drift_apart(errors: Array, time: Array) -> bool:
    """Whether the distances of readings from their means grow with time, as a gauge's errors do not."""
    late = time > np.median(time)
    return bool(late.any() and errors[late].mean() > (1.4 + 3 / np.sqrt(late.sum())) * errors[~late].mean())
