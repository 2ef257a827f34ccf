"""From a user's table to the sorted, checked arrays of a `Fleet`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.data.columns import DAY, Columns, listed
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices


def fleet_fields(
    frame: pd.DataFrame,
    *,
    unit: str | None,
    time: str,
    value: list[str],
    covariates: Sequence[str] | None,
    initial_level: float | None,
    start_time: Any,
    direction: str,
    maintenance: str | None,
    resets_age: bool | None,
    threshold: str | None,
    source: str,
) -> dict[str, Any]:
    """The fields of the fleet that `Fleet.from_frame` describes."""
    table, notes = Columns(frame, source), []
    if len(value) not in (1, 2) or len({unit, time, *value}) < 2 + len(value):
        raise DataError("Name one column of readings, or two for two indicators, apart from unit and time.")
    if maintenance is not None and resets_age is None:
        raise DataError(
            "Say whether maintenance makes a unit new (resets_age=True, --resets-age) or only lowers its "
            "level (resets_age=False, --keeps-age)."
        )
    clock, origin = table.times(time)
    values = np.column_stack([table.numbers(name) for name in value])
    read = np.asarray(~np.isnan(values).all(axis=1))
    marked = np.zeros(len(frame), dtype=bool) if maintenance is None else table.flags(maintenance)
    used = read | marked
    codes, labels = table.units(unit, used)
    table.refuse(used & np.isnan(clock), time, "the time is missing", "Give it, or remove the row.")
    if not read.any():
        raise DataError(f"{source} has no readings in column {value[0]!r}. Name the column that holds them.")
    if not used.all():
        notes.append(
            f"{source}: skipped {(~used).sum():,} missing reading(s), in rows {listed(table.rows[~used])}."
        )

    # At one time, a marked row follows the unmarked one: they are the readings before and after the work.
    order = np.flatnonzero(used)
    order = order[np.lexsort((read[order], marked[order], clock[order], codes[order]))]
    born = _birth_times(table, order, codes, clock, origin, start_time)
    if origin is not None and start_time is None and initial_level is not None:
        raise DataError("With dates, initial_level needs start_time: the date on which units were new.")
    if resets_age:
        renewed = pd.Series(np.where(marked, clock, np.nan)[order]).groupby(codes[order]).ffill().to_numpy()
        born = np.where(np.isnan(renewed), born, renewed)
    unread = np.zeros(len(frame), dtype=bool)
    unread[order] = ~read[order] & (np.diff(codes[order], append=-1) != 0)
    remedy = "Add the reading taken after it, as the unit's level is otherwise unknown."
    table.refuse(unread, maintenance, "no reading follows this maintenance", remedy)
    repairs, born, order = np.cumsum(marked[order])[read[order]], born[read[order]], order[read[order]]

    present, codes = np.unique(codes[order], return_inverse=True)
    if len(present) < len(labels):
        notes.append(f"{source}: units {listed(labels.delete(present))} have no readings, so get no plan.")
    labels = labels[present]
    opens = np.diff(codes, prepend=-1) != 0
    arrays = {
        "unit": codes,
        "time": clock[order],
        "age": clock[order] - born,
        "values": values[order] if len(value) > 1 else values[order, 0],
        "rows": table.rows[order],
        "maintained": np.diff(repairs, prepend=0) > 0,
        "known": np.zeros(len(order), dtype=bool),
    }
    _refuse_repeats(arrays, opens, labels, table[time].iloc[order], source)
    thresholds = None if threshold is None else _unit_limits(table, threshold, order, codes, labels)
    if initial_level is not None:
        arrays, order = _with_initial_level(arrays, order, opens, float(initial_level), source)

    if covariates is None:
        taken = [unit, time, *value, maintenance, threshold]
        covariates = [name for name in frame.columns.drop_duplicates(keep=False) if name not in taken]
    kept = pd.DataFrame({str(name): table[name].iloc[order].reset_index(drop=True) for name in covariates})
    return {
        **arrays,
        "units": labels,
        "covariates": kept,
        "thresholds": thresholds,
        "indicators": tuple(map(str, value)),
        "time_name": str(time),
        "direction": _direction(direction, arrays, source, notes),
        "resets_age": bool(resets_age),
        "initial_level": None if initial_level is None else float(initial_level),
        "origin": origin,
        "source": source,
        "notes": tuple(notes),
    }


def _birth_times(
    table: Columns, order: Indices, codes: Indices, clock: Array, origin: pd.Timestamp | None, start: Any
) -> Array:
    if start is None:
        if origin is None:
            return np.zeros(len(order))
        return pd.Series(clock[order]).groupby(codes[order]).transform("min").to_numpy()
    if isinstance(start, str) and start in table.frame:
        born = (
            pd.Series(table.times(start, origin)[0][order]).groupby(codes[order]).transform("min").to_numpy()
        )
    else:
        try:
            born = np.full(
                len(order), float(start) if origin is None else (pd.Timestamp(start) - origin) / DAY
            )
        except (TypeError, ValueError):
            kind = "a number" if origin is None else "a date such as 2024-01-31"
            raise DataError(
                f"start_time must be a column of {table.source} or {kind}, not {start!r}."
            ) from None
    early = np.flatnonzero(~(clock[order] >= born))
    if len(early):
        raise DataError(
            f"{table.source}, row {table.rows[order[early[0]]]}: the unit's start time is missing, or later "
            "than this reading. Correct one of the two."
        )
    return born


def _refuse_repeats(
    arrays: dict[str, Any], opens: Any, labels: pd.Index, shown: pd.Series, source: str
) -> None:
    repeats = np.flatnonzero(~opens & ~arrays["maintained"] & (np.diff(arrays["time"], prepend=np.nan) == 0))
    if len(repeats):
        at, rows = repeats[0], arrays["rows"]
        raise DataError(
            f"{source}, rows {rows[at - 1]} and {rows[at]}: unit {labels[arrays['unit'][at]]} has two "
            f"readings at the same time, {shown.iloc[at]} ({len(repeats):,} repeated in all). Keep one, "
            "average them, or correct the time or the unit."
        )


def _unit_limits(table: Columns, name: str, order: Indices, codes: Indices, labels: pd.Index) -> Array:
    limits = pd.Series(table.numbers(name)[order]).groupby(codes).agg(["min", "max"])
    if (unclear := (limits["min"] != limits["max"]).to_numpy()).any():
        raise DataError(
            f"{table.source}, column {name!r}: units {listed(labels[unclear])} have no threshold, or more "
            "than one. Give each unit a single value."
        )
    return limits["min"].to_numpy()


def _with_initial_level(
    arrays: dict[str, Any], order: Indices, opens: Any, level: float, source: str
) -> tuple[dict[str, Any], Indices]:
    """Put a reading free of error at age 0 before each unit that has none there."""
    if not np.isfinite(level) or (arrays["age"] < 0).any():
        raise DataError(f"{source}: initial_level must be a number, and no time may precede start_time (0).")
    at = np.flatnonzero(opens & (arrays["age"] > 0) & ~arrays["maintained"])
    added = {
        "unit": arrays["unit"][at],
        "time": (arrays["time"] - arrays["age"])[at],
        "age": 0.0,
        "values": level,
        "rows": -1,
        "maintained": False,
        "known": True,
    }
    grown = {name: np.insert(array, at, added[name], axis=0) for name, array in arrays.items()}
    return grown, np.insert(order, at, order[at])


def _direction(given: str, arrays: dict[str, Any], source: str, notes: list[str]) -> str:
    if given in ("up", "down"):
        return given
    if given != "auto":
        raise DataError(f"direction must be 'up', 'down' or 'auto', not {given!r}.")
    within = (np.diff(arrays["unit"]) == 0) & ~arrays["maintained"][1:]
    change = np.nansum(
        np.diff(arrays["values"], axis=0).reshape(len(within), -1 if len(within) else 1), axis=1
    )
    totals = np.bincount(arrays["unit"][1:][within], change[within])
    # Steps must agree with totals, or a few unmarked repairs would turn a rising fleet over.
    falling = (totals < 0).sum() > 2 * (totals > 0).sum() and np.sign(change[within]).sum() < 0
    if falling:
        notes.append(f"{source}: the readings fall with time, so the threshold is taken as a lower limit.")
    return "down" if falling else "up"
