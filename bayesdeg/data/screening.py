"""Readings that look wrong: typing errors, and repairs that nobody marked."""

import numpy as np
import pandas as pd

from bayesdeg.data.clocks import RESTART_REMEDY
from bayesdeg.data.columns import listed
from bayesdeg.data.readings import Readings
from bayesdeg.data.schema import AUTO
from bayesdeg.numerics.compiled import Array, Indices, Mask

MEASURE_REMEDY = (
    "The unit of measure or the column may have changed, which would make every plan wrong. Give the "
    "readings as the fit had them."
)


def screen(fleet: Readings, like: Readings | None = None, fresh: Mask | None = None) -> list[str]:
    """Notes on readings out of line with their neighbours, and on large unmarked drops.

    Later data are judged by the increments of the fitted fleet, ``like``, and only where they are ``fresh``.
    """
    notes = _lookalikes(fleet)
    fresh = np.ones(len(fleet.time), dtype=bool) if fresh is None else fresh
    beside = fresh | (np.r_[False, fresh[:-1]] & (np.diff(fleet.unit, prepend=-1) == 0))
    for column, values in enumerate(fleet.values.reshape(len(fleet.time), -1).T):
        inner, ends, resets = _screen(fleet, column, like)
        slips = np.union1d(inner, ends)
        # A fitted unit's last reading may show as a slip only once another follows it.
        shown = fresh[slips] | (np.isin(slips, inner) & np.r_[fresh[1:], False][slips])
        notes += _slip_note(fleet, values, slips[shown])
        notes += _drop_note(fleet, values, resets[beside[resets]])
    return notes + _early_renewals(fleet, fresh)


def changed_measure(fleet: Readings, like: Readings, fresh: Mask) -> list[str]:
    """Notes on indicators in which most units jump where their ``fresh`` readings follow the fitted ones."""
    notes = []
    for column, values in enumerate(fleet.values.reshape(len(fleet.time), -1).T):
        start, end, wear, dt = _increments(fleet, column)
        *_, seen, spans = _increments(like, column)
        joins = fresh[end] & ~fresh[start] & ~fleet.known[start]
        if len(seen) < 5 or joins.sum() < 2:
            continue
        size, usual = np.abs(values), _usual(seen, spans, dt)
        manyfold = np.maximum(size[start], size[end]) > 2 * np.minimum(size[start], size[end])
        jumps = joins & (usual > 0) & ((wear < -1.5 * usual) | (wear > np.where(manyfold, 3, 15) * usual))
        if 2 * jumps.sum() > joins.sum():
            first, then = start[jumps][0], end[jumps][0]
            notes.append(
                f"{fleet.source}: {jumps.sum():,} of {joins.sum():,} units jump from their readings of "
                f"{fleet.indicators[column]!r} in the fit, as from {values[first]:g} to {values[then]:g} "
                f"({fleet.place(then)}). {MEASURE_REMEDY}"
            )
    return notes


def spikes(fleet: Readings, ends: bool = False) -> Indices:
    """The readings that are far out of line with a neighbour on each side: typing errors, as a rule.

    With ``ends``, also those at either end of a history that dwarf all other wear. A last one may be real.
    """
    found = [_screen(fleet, column)[: 1 + ends] for column in range(len(fleet.indicators))]
    return np.unique(np.concatenate([readings for kinds in found for readings in kinds]))


def _lookalikes(fleet: Readings) -> list[str]:
    alike = fleet.units.astype(str).str.casefold().str.replace(" ", "").duplicated(keep=False)
    if not alike.any():
        return []
    return [
        f"{fleet.source}: units {listed(map(repr, fleet.units[alike]), 6)} differ only in letter case or "
        "spaces, and are taken as different units. If they are one, spell it one way."
    ]


def _early_renewals(fleet: Readings, fresh: Mask) -> list[str]:
    """A note if the parts were all replaced while still like new, as a clock that restarts makes it seem."""
    at = np.setdiff1d(np.flatnonzero(fleet.maintained & fleet.resets_age), fleet.first)
    if not fresh[at].any() or fleet.origin is not None:
        return []
    first, last = fleet.first[fleet.unit[at]], fleet.last[fleet.unit[at]]
    level = fleet.values.reshape(len(fleet.time), -1)[:, 0]
    soon = fleet.time[at] - fleet.time[first] < (fleet.time[last] - fleet.time[first]) / 5
    unworn = np.abs(level[at] - level[at - 1]) < np.abs(level[last] - level[at]) / 5
    if (soon & unworn).mean() < 0.75:
        return []
    places = listed(map(fleet.place, at[soon & unworn][:3]), 3)
    return [
        f"{fleet.source}: {(soon & unworn).sum():,} replacement(s) come at the start of a unit's readings "
        f"and undo almost no wear, as at {places}. {RESTART_REMEDY}"
    ]


def _level(fleet: Readings, column: int) -> Array:
    return fleet.scale.of(column).to_wear(fleet.values.reshape(len(fleet.time), -1)[:, column])


def _increments(
    fleet: Readings, column: int, without: Indices | None = None
) -> tuple[Indices, Indices, Array, Array]:
    """One indicator's increments: the readings that start and end them, their wear and their durations."""
    level = _level(fleet, column)
    counted = ~np.isnan(level)
    if without is not None:
        counted[without] = False
    read = np.flatnonzero(counted)
    within = np.diff(fleet.stretch[read]) == 0
    start, end = read[:-1][within], read[1:][within]
    return start, end, level[end] - level[start], fleet.time[end] - fleet.time[start]


def _usual(seen: Array, spans: Array, dt: Array) -> Array:
    """The size that most increments stay within, for these durations. A long interval earns a large one."""
    return np.quantile(np.abs(seen), 0.8, method="lower") * np.maximum(dt / np.median(spans), 1.0)


def _screen(fleet: Readings, column: int, like: Readings | None = None) -> tuple[Indices, Indices, Indices]:
    """The readings out of line between two others, those at an end, and those that end a large drop."""
    level = _level(fleet, column)
    read = np.flatnonzero(~np.isnan(level))
    within, inner = np.diff(fleet.stretch[read]) == 0, read[:0]
    if within.sum() >= 5:
        inner = read[_between_neighbours(level[read], fleet.time[read], fleet.unit[read], within)]
    start, end, wear, dt = _increments(fleet, column, inner)
    owner, seen, spans = fleet.unit[end], wear, dt
    if like is not None and len((fitted := _increments(like, column))[1]) >= 5:
        owner, seen, spans = like.unit[fitted[1]], fitted[2], fitted[3]
    elif within.sum() < 5:
        return inner, read[:0], read[:0]
    usual = _usual(seen, spans, dt)
    if not usual.any():
        return inner, read[:0], read[:0]
    # A reading at the end of a history has one neighbour, so it must dwarf the other units' wear too.
    totals = np.bincount(owner, np.where(np.abs(seen) > 8 * _usual(seen, spans, spans), 0.0, np.abs(seen)))
    huge = (np.abs(wear) > 15 * usual) & (np.abs(wear) > 2 * totals.max())
    joined = end[:-1] == start[1:]
    last, first = huge & np.r_[~joined, True], huge & np.r_[True, ~joined] & (wear < 0) & ~fleet.known[start]
    # Of a pair of readings, the one further from the fleet's is at fault.
    off = np.abs(level - np.nanmedian(level))
    first &= ~last | (off[start] > off[end])
    climbed = level[start] - level[fleet.first[fleet.unit[end]]]
    drop = (wear < -np.fmax(3 * usual, 0.5 * climbed)) & ~last & ~first
    return inner, np.union1d(end[last & ~first], start[first]), end[drop]


def _between_neighbours(level: Array, time: Array, unit: Indices, within: Mask) -> Indices:
    """The readings that lie outside the range of their neighbours by far more than the others do."""
    at = np.flatnonzero(within[:-1] & within[1:]) + 1
    before, here, after = level[at - 1], level[at], level[at + 1]
    excess = np.maximum(np.maximum(here - np.maximum(before, after), np.minimum(before, after) - here), 0)
    if not excess.any():
        return at[:0]
    sizes = pd.Series(np.abs(np.diff(level))).where(within)
    own = sizes.groupby(unit[1:]).quantile(0.3, interpolation="lower").reindex(unit[at]).to_numpy()
    moved = sizes[sizes > 0]  # Coarse rounding, and units that never wear, make most increments 0.
    least = np.maximum(2 * np.maximum(own, moved.quantile(0.5, "lower")), np.abs(after - before) / 2)
    # Few readings show little of their own scatter.
    least = np.maximum(least, 6 * np.quantile(excess, 0.9, method="lower")) * (1 + 30 / len(at))
    # After a repair the level stays down, so the neighbours disagree with each other.
    suspect = (excess > least) & (before - after < np.minimum(least, excess / 2))
    # One drop may cast doubt on both its readings. The one further from its neighbours' line is at fault.
    share = (time[at] - time[at - 1]) / np.maximum(time[at + 1] - time[at - 1], 1e-300)
    off = np.zeros(len(level))
    off[at] = np.where(suspect, np.abs(here - before - share * (after - before)), 0.0)
    return at[suspect & (off[at] >= off[at - 1]) & (off[at] > off[at + 1])]


def _slip_note(fleet: Readings, values: Array, slips: Indices) -> list[str]:
    if not len(slips):
        return []
    places = listed((f"{values[at]:g} ({fleet.place(at)})" for at in slips[:6]), 6)
    return [
        f"{fleet.source}: {len(slips):,} reading(s) are far out of line with their neighbours: {places}. "
        "A named model uses them as they are. Correct any typing error, or empty the cell."
    ]


def _drop_note(fleet: Readings, values: Array, readings: Indices) -> list[str]:
    if not len(readings):
        return []
    places = listed((f"{values[at - 1]:g} to {values[at]:g} ({fleet.place(at)})" for at in readings[:6]), 6)
    remedy = "say maintenance='auto' (--maintenance auto), or mark them in a column and name that"
    if fleet.schema.maintenance == AUTO:
        remedy = "mark every repair in a column and name that, as these were too unclear to be taken as such"
    return [
        f"{fleet.source}: {len(readings):,} large drop(s) in wear look like unmarked repairs: {places}. "
        f"If they are, {remedy}. Correct any that is a typing error."
    ]
