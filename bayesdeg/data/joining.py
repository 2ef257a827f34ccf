"""New readings, put in the terms of those that a model was fitted to and joined to them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdeg.data.clocks import RESTART_REMEDY, check_dates
from bayesdeg.data.columns import DAY, announce, find_labels, listed
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.intake import birth_times, initial_levels, renewed, unit_limits, with_initial_level
from bayesdeg.data.readings import BY_READING
from bayesdeg.data.resets import with_resets
from bayesdeg.data.scale import Scale
from bayesdeg.data.schema import AUTO, Schema
from bayesdeg.data.screening import MEASURE_REMEDY, changed_measure, screen
from bayesdeg.data.tidying import matching
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Indices, Mask


def continuing(old: Fleet, new: Fleet, needs_age: bool) -> Fleet:
    """The new fleet under the old one's schema, with all that the old one knows of the same units.

    A unit is the same if it has earlier readings in the old fleet, or repeats any of them. It gets back
    those readings, its start, its repairs, its limit and its failure. ``needs_age`` refuses other units
    whose start is unknown. The readings that the old fleet lacks are screened against it.
    """
    _check_alike(old, new)
    new = _conformed(new, old.schema)
    if old.origin is not None:
        shift = (old.origin - new.origin) / DAY
        old = replace(
            old, time=old.time + shift, failures=None if old.failures is None else old.failures + shift
        )
    owner = find_labels(new.units, old.units)
    twin, position, earlier = _line_up(old, new, owner)
    repeated = (twin >= 0) & ((old.age[twin] > 0) | (new.first == new.last)[new.unit])
    same = np.zeros(new.n_units, dtype=bool)
    same[np.r_[owner[old.unit[earlier]], new.unit[repeated], owner[old.known[old.last] & (owner >= 0)]]] = (
        True
    )
    lacks_start = new.schema.start_time is None and old.schema.start_time is not None
    if lacks_start and not same.all() and (needs_age or new.schema.initial_level is not None):
        raise DataError(
            f"{new.source}: the fit counts age from the column {old.schema.start_time!r}, so the age of "
            f"units {listed(new.units[~same])} is unknown. Add that column, or give start_time= "
            "(--start-time)."
        )
    notes = _rescaled(old, new, position) + _namesakes(old, new, owner, same)
    position = np.where(same[new.unit], position, -1)
    later, left_out = _later_readings(old, new, twin, position)
    fleet, is_new = _joined(old, new, owner, same, position, earlier | later)
    unseen = is_new[~fleet.known]
    unseen[np.flatnonzero(unseen)] = twin[~new.known] < 0
    if fleet.schema.date is not None and fleet.schema.date in fleet.covariates:
        check_dates(fleet.columns, fleet.schema.date, fleet.unit, fleet.time, fleet.units)
    _refuse_earlier_repairs(old, new, twin, position, later)
    source = np.full(new.n_units, -1)
    source[owner[owner >= 0]] = np.flatnonzero(owner >= 0)
    known = np.where(old.known[old.first], old.values.reshape(len(old.time), -1)[old.first, 0], np.nan)
    levels = initial_levels(new)
    fleet = with_initial_level(fleet, np.where(same & np.isnan(levels), known[source], levels))
    if (asset := old.schema.asset) is not None and fleet.schema.asset is None:
        assets = old.covariates[asset].iloc[old.last].reset_index(drop=True).reindex(source[fleet.unit])
        kept = fleet.covariates.reindex(range(len(assets))).assign(**{asset: assets.to_numpy()})
        fleet = replace(fleet, covariates=kept, schema=replace(fleet.schema, asset=asset))
    fleet, fitted = (each.on_scale(Scale(old.direction)) for each in (fleet, old))
    fresh = ~fleet.known
    fresh[~fleet.known] = unseen
    notes += changed_measure(fleet, fitted, fresh) if fresh.any() else []
    if fleet.schema.maintenance == AUTO:
        fleet = with_resets(fleet, fitted)
    notes += screen(fleet, fitted, fresh) if fresh.any() else []
    if new.schema.limits is None and old.thresholds is not None:
        limits = np.r_[old.thresholds, np.nan][source]
        fleet = replace(
            fleet, thresholds=limits, schema=replace(fleet.schema, threshold=old.schema.threshold)
        )
    if old.failures is not None:
        fleet = _with_old_failures(fleet, np.where(same[:, None], old.failures[source], np.nan), old.source)
    if earlier.any():
        notes.append(
            f"{new.source}: units {listed(new.units[np.unique(owner[old.unit[earlier]])])} carry on from the "
            "fit's data, so their earlier readings are used too. Give another name to any that is a new unit."
        )
    if later.any():
        notes.append(
            f"{new.source}: units {listed(old.units[np.unique(old.unit[later])])} have readings from before "
            f"their last in the fit. These are put in their places, and the later ones kept. {RESTART_REMEDY}"
        )
    if left_out.any():
        notes.append(
            f"{new.source} repeats part of the fit's readings of units "
            f"{listed(old.units[np.unique(old.unit[left_out])])}, so they are planned without "
            f"{left_out.sum():,} later one(s) that it lacks. To use those, include them, or give only new "
            "rows."
        )
    # A fleet that was joined before has had its notes.
    notes = [note for note in (*fleet.notes, *notes) if note not in new.notes]
    announce(notes)
    return replace(fleet, notes=(*new.notes, *notes)).on_scale(old.scale)


def _check_alike(old: Fleet, new: Fleet) -> None:
    if (old.origin is None) != (new.origin is None):
        raise DataError(
            f"{new.source} has {'numbers' if new.origin is None else 'dates'} as times, unlike "
            f"{old.source}, to which the model was fitted. Give times of the same kind, in the same units."
        )
    if len(old.indicators) != len(new.indicators) or (
        old.indicators != new.indicators and set(old.indicators) == set(new.indicators)
    ):
        raise DataError(
            f"{new.source} must have the fit's indicators, in its order: {listed(old.indicators)}."
        )
    if old.maintained.any() and new.maintained.any() and old.resets_age != new.resets_age:
        raise DataError(
            f"{new.source} and the fit disagree on whether maintenance resets age. Make them agree."
        )


def _conformed(new: Fleet, saved: Schema) -> Fleet:
    """The fleet as it would have been, had it been built with the options of the saved schema."""
    own, table = new.schema, new.columns
    schema = replace(own, resets_age=own.resets_age if new.maintained.any() else None)
    schema = schema.inheriting(saved, new.covariates.columns.__contains__)
    if schema.where != own.where:
        kept = [matching(table[name], name, schema.where or {}, new.source) for name in schema.where or {}]
        if not np.all(kept):
            raise DataError(
                f"{new.source} has rows that the fit's filter, {schema.where}, leaves out. Give the file or "
                "the table itself as fleet=, or build the fleet with where=."
            )
    schema = replace(schema, repeats=own.repeats)
    maintained, limits, born = new.maintained, new.thresholds, new.time - new.age
    if schema.maintenance not in (own.maintenance, AUTO):
        maintained = table.flags(schema.maintenance, "maintenance", schema.words) & ~new.known
    if schema.threshold is not None and own.threshold is None:
        limits = unit_limits(new, table.numbers(schema.threshold), schema.threshold)
    renewals = np.where(
        maintained & bool(schema.resets_age), np.where(new.maintained, born, new.time), np.nan
    )
    if schema.start_time != own.start_time:
        read = np.flatnonzero(~new.known)
        born[read] = birth_times(table, read, new.unit[read], new.time[read], new.origin, schema.start_time)
    age = new.time - renewed(new.unit, renewals, born)
    return replace(new, schema=schema, maintained=maintained, thresholds=limits, age=age, power=1.0)


def _line_up(old: Fleet, new: Fleet, owner: Indices) -> tuple[Indices, Indices, Mask]:
    """For each new reading, the old one that it repeats and the latest up to it (or -1); and which old
    readings come before their unit's new ones.
    """  # noqa: D205
    sizes = [max(np.abs(np.nan_to_num(x)).max(), 1e-300) for x in (np.r_[old.time, new.time], old.values)]

    def keys(fleet: Fleet, unit: Indices) -> pd.DataFrame:
        # Rounding hides the last digits, which a trip through a file or another origin changes.
        value = np.nansum(fleet.values.reshape(len(unit), -1), axis=1)
        table = pd.DataFrame({"unit": unit, "time": fleet.time / sizes[0], "value": value / sizes[1]})
        table = table.round({"time": 11, "value": 9})[(unit >= 0) & ~fleet.known]
        table["repeat"] = table.groupby(list(table)).cumcount()
        return table.reset_index(names="at")

    before, after = keys(old, owner[old.unit]), keys(new, new.unit)
    twin, position = np.full((2, len(new.time)), -1)
    pairs = after.merge(before, on=["unit", "time", "value", "repeat"])
    by_time = [table.sort_values("time", kind="stable") for table in (after, before)]
    latest = pd.merge_asof(*by_time, on="time", by="unit").dropna()
    position[latest["at_x"]] = latest["at_y"]
    twin[pairs["at_x"]] = position[pairs["at_x"]] = pairs["at_y"]

    first = after.drop_duplicates("unit").set_index("unit").reindex(before["unit"])
    at, opening = before["at"].to_numpy(), first["at"].fillna(-1).to_numpy(np.int64)
    lead = first["time"].fillna(np.inf).to_numpy() - before["time"].to_numpy()
    # The reading before a repair and the one after it may share their time.
    sooner = (lead > 0) | ((lead == 0) & new.maintained[opening] & ~old.maintained[at])
    sooner = np.where((opening >= 0) & (twin[opening] >= 0), at < twin[opening], sooner)
    if new.schema.start_time is not None:  # Readings from before a stated start were those of another item.
        is_renewal = new.maintained[opening] & new.resets_age
        sooner &= (
            (opening < 0) | is_renewal | (old.time[at] >= (new.time - new.age)[opening] - 1e-11 * sizes[0])
        )
    earlier = np.zeros(len(old.time), dtype=bool)
    earlier[at[sooner]] = True
    return twin, position, earlier


def _at_same_time(old: Fleet, new: Fleet, position: Indices) -> Mask:
    """Which new readings have the time of the old one at their ``position``."""
    return (position >= 0) & (np.abs(new.time - old.time[position]) <= 2e-11 * np.abs(old.time).max())


def _later_readings(old: Fleet, new: Fleet, twin: Indices, position: Indices) -> tuple[Mask, Mask]:
    """Of the old readings after their unit's first new one, those to keep and those to leave out.

    A reading at the same time corrects the old one. Where a table repeats the fit's readings and then skips
    some, or ends with nothing new, it is taken at its word. All others are kept.
    """
    later, left_out = np.zeros((2, len(old.time)), dtype=bool)
    placed = np.flatnonzero(position >= 0)
    # The reading after a repair does not correct the one before it.
    corrects = _at_same_time(old, new, position) & (old.maintained[position] | ~new.maintained)
    latest = np.full(len(old.time), -1)
    np.maximum.at(latest, position[placed], placed)
    # For each old reading, the last new one before it.
    before = pd.Series(latest).groupby(old.unit).cummax().groupby(old.unit).shift(fill_value=-1).to_numpy()
    unmatched = (before >= 0) & ~old.known
    unmatched[position[corrects | (twin >= 0)]] = False
    at = np.flatnonzero(unmatched)
    row = before[at]
    has_news = np.bincount(new.unit, (twin < 0) & ~new.known)[new.unit[row]] > 0
    kept = np.where(row == new.last[new.unit[row]], has_news, twin[row] < 0)
    later[at[kept]], left_out[at[~kept]] = True, True
    return later, left_out


def _refuse_earlier_repairs(old: Fleet, new: Fleet, twin: Indices, position: Indices, later: Mask) -> None:
    """Refuse new maintenance that is timed before fitted readings, which may be those of the part removed."""
    latest = np.full(old.n_units, -1)
    np.maximum.at(latest, old.unit[later], np.flatnonzero(later))
    marked_before = _at_same_time(old, new, position) & old.maintained[position]
    is_new = new.maintained & (twin < 0) & (position >= 0) & ~marked_before
    if len(early := np.flatnonzero(is_new & (position < latest[old.unit[position]]))):
        until = old.time[latest[old.unit[position[early[0]]]]]
        raise DataError(
            f"{new.source}, {new.place(early[0])}: this maintenance is timed before the fit's readings of "
            f"the unit, which go on to {new.show_time(until)}. {RESTART_REMEDY} If the time is right, give "
            "the unit's later readings too. Units concerned: "
            f"{listed(new.units[np.unique(new.unit[early])])}."
        )


def _rescaled(old: Fleet, new: Fleet, position: Indices) -> list[str]:
    """A note on each indicator whose readings are the fit's own, times a factor."""
    at = np.flatnonzero(_at_same_time(old, new, position))
    now, then = new.values.reshape(len(new.time), -1), old.values.reshape(len(old.time), -1)
    notes = []
    for name, given, fitted in zip(new.indicators, now[at].T, then[position[at]].T, strict=True):
        both = np.abs(given * fitted) > 0
        if both.sum() < 3:
            continue
        factor = np.median(ratios := given[both] / fitted[both])
        if not 0.8 < factor < 1.25 and np.mean(np.abs(ratios - factor) < 0.02 * abs(factor)) > 0.7:
            notes.append(
                f"{new.source}: the readings of {name!r} are {factor:.3g} times those that the fit has for "
                f"the same units and times. {MEASURE_REMEDY}"
            )
    return notes


def _namesakes(old: Fleet, new: Fleet, owner: Indices, same: Mask) -> list[str]:
    """A note on units that are taken as new, though their rows may be late entries for the fit's."""
    read = np.flatnonzero(~old.known & (owner[old.unit] >= 0))
    begins = np.full(new.n_units, np.inf)
    np.minimum.at(begins, owner[old.unit[read]], old.time[read])
    if not (ended := ~same & np.isfinite(begins) & (new.time[new.last] < begins)).any():
        return []
    return [
        f"{new.source}: the readings of units {listed(new.units[ended])} end before theirs in the fit begin, "
        "so they are planned as new units, without those. If they are the same units, give all their "
        "readings."
    ]


def _joined(
    old: Fleet, new: Fleet, owner: Indices, same: Mask, position: Indices, used: Mask
) -> tuple[Fleet, Mask]:
    """The old readings that are ``used`` and the new, without known initial levels; and which are the new."""
    past = old.take(np.flatnonzero(used))
    past = replace(past, unit=owner[past.unit], rows=np.full(len(past.time), -1))
    alone = (new.first == new.last) & ~np.isin(np.arange(new.n_units), past.unit)
    kept = np.flatnonzero(~new.known | alone[new.unit])
    now = new.take(kept)
    changes = {name: np.concatenate([getattr(past, name), getattr(now, name)]) for name in BY_READING}
    if len(new.covariates.columns):
        conditions = past.covariates.reindex(index=range(len(past.time)), columns=new.covariates.columns)
        parts = [conditions.dropna(axis=1, how="all"), now.covariates]
        changes["covariates"] = pd.concat(parts, ignore_index=True)[new.covariates.columns]
    places = pd.Series(position[kept]).groupby(now.unit).cummax()
    order = np.lexsort((np.r_[np.flatnonzero(used), places], changes["unit"]))
    fleet = replace(new, **changes).take(order)  # type: ignore[arg-type]
    position, is_new = np.r_[np.flatnonzero(used), position[kept]][order], order >= len(past.time)
    if not same.any():
        return fleet, is_new

    is_first = np.diff(fleet.unit, prepend=-1) != 0
    stretch = pd.Series(np.where(position >= 0, old.stretch[position], np.nan))
    marked = np.where(is_first, old.maintained[position] & (position >= 0), stretch.diff() > 0)
    if new.schema.columns("maintenance"):  # Its own marks rule, but for one just where it takes over.
        marked &= is_first | ~is_new | ~np.r_[False, is_new[:-1]]
    maintained = fleet.maintained | marked
    own, olds = fleet.time - fleet.age, (old.time - old.age)[position]
    renewals = np.where(maintained & new.resets_age, np.where(marked, olds, own), np.nan)

    born = np.full(new.n_units, np.nan)
    born[owner[owner >= 0]] = (old.time - old.age)[old.first[owner >= 0]]
    born[fleet.unit[is_first & (position >= 0)]] = olds[is_first & (position >= 0)]
    stated = (new.schema.start_time is not None) & ~(new.maintained[new.first] & new.resets_age)
    opening = new.first + (new.known[new.first] & (new.first < new.last))
    born = np.where(same & ~stated, born, (new.time - new.age)[opening])
    age = fleet.time - renewed(fleet.unit, renewals, born[fleet.unit])
    age = np.where(np.abs(age) < 1e-11 * age.max(), 0.0, age)
    return replace(fleet, maintained=maintained, age=age), is_new


def _with_old_failures(fleet: Fleet, bounds: Array, source: str) -> Fleet:
    """Keep the old failure records, but for units that have a new one or were made good since."""
    repaired = np.maximum.reduceat(
        np.where(fleet.maintained, fleet.time, fleet.time - fleet.age), fleet.first
    )
    bounds[bounds[:, 1] <= repaired] = np.nan
    if fleet.failures is not None:
        bounds = np.where(np.isnan(fleet.failures), bounds, fleet.failures)
    return fleet if np.isnan(bounds).all() else fleet.with_failure_bounds(bounds, f"{source}, as fitted")
