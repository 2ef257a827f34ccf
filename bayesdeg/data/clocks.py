"""Clocks that restart with each new part. Sorting by such a clock would interleave the parts' readings."""

import numpy as np
import pandas as pd

from bayesdeg.data.columns import Columns, listed
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices, Mask

RESTART_REMEDY = (
    "If the clock restarts with each new part, give a clock that runs on, such as the machine's total, or "
    "give each part its own label."
)


def in_order(unit: Indices, time: Array) -> bool:
    """Whether the rows are sorted by unit and then by time, with no time twice. Most large tables are."""
    next_unit = np.diff(unit)
    return bool(((next_unit > 0) | ((next_unit == 0) & (np.diff(time) > 0))).all())


def check_row_order(table: Columns, unit: Indices, time: Array, values: Array, marks: Mask) -> list[str]:
    """Look for restarts in a table that is otherwise in order of time, either oldest or newest first.

    One at marked maintenance is refused. One without a mark may be a late entry, so it gets a note.
    """
    if in_order(unit, time):
        return []
    rows = pd.DataFrame({"unit": unit, "time": time, "value": values, "mark": marks, "row": table.rows})
    rows = rows[(unit >= 0) & ~np.isnan(time) & (marks | ~np.isnan(values))]
    if np.sign(rows.groupby("unit")["time"].diff()).sum() < 0:
        rows = rows[::-1]
    # A mark on a row without a reading belongs to the next reading.
    rows = rows.assign(life=rows.groupby("unit")["mark"].cumsum()).dropna().reset_index(drop=True)
    step = rows.groupby("unit")[["time", "value", "life"]].diff()
    back, marked = step["time"] < 0, step["life"] > 0
    if not back.any():
        return []
    forward = (step["time"] > 0) & ~marked

    # Maintenance that is only listed out of turn still changes the level where its time puts it.
    in_turn = rows.sort_values(["time", "life"]).groupby("unit")["value"].diff().reindex(rows.index)
    restarts = back & (in_turn.abs().fillna(0) < step["value"].abs() / 3)
    if forward.sum() >= max(2, 9 * (back & ~marked).sum()) and (
        2 * (restarts & marked).sum() > (back & marked).sum()
    ):
        raise DataError(
            f"{table.source}, row(s) {listed(rows['row'][restarts & marked])}: the time goes back at "
            f"maintenance, so the readings before and after it would be mixed. {RESTART_REMEDY} If the times "
            "are right, sort the rows by time."
        )
    earliest = rows.groupby("unit")["time"].transform("min")
    restarts &= rows["time"] - earliest < -step["time"] / 4
    restarts &= forward.groupby(rows["unit"]).shift(-1, fill_value=False)
    if not restarts.any() or forward.sum() < max(8, 3 * back.sum()) or 2 * restarts.sum() <= back.sum():
        return []
    return [
        f"{table.source}, row(s) {listed(rows['row'][restarts])}: a unit's time and reading go back to the "
        f"start, and its rows are sorted into one series. {RESTART_REMEDY}"
    ]


def check_dates(table: Columns, column: str, unit: Indices, time: Array, labels: pd.Index) -> None:
    """Refuse a column of dates that holds none, or that runs against the usage by which it is sorted."""
    days, origin = table.times(column)
    if origin is None and not np.isnan(days).all():
        raise DataError(f"{table.source}, column {column!r} holds no dates. Name one that does.")
    dated = np.flatnonzero(~np.isnan(days))
    against = np.flatnonzero((np.diff(days[dated]) < 0) & (np.diff(unit[dated]) == 0))
    if len(against):
        pair = dated[against[0] : against[0] + 2]
        rows = [f"row {row}" if row >= 0 else "in the fit" for row in table.rows[pair]]
        less, more = (
            f"{time[at]:g} on {str(table[column].iloc[at]).removesuffix(' 00:00:00')} ({row})"
            for at, row in zip(pair, rows, strict=True)
        )
        raise DataError(
            f"{table.source}: the usage of unit {labels[unit[pair[0]]]} goes back, from {more} to {less}. "
            f"The date is earlier where the usage is higher. {RESTART_REMEDY} Otherwise correct the date or "
            f"the usage. Units concerned: {listed(labels[np.unique(unit[dated[against]])])}."
        )
