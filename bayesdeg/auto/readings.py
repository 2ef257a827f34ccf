"""The readings that the members of an automatic fit see."""

from dataclasses import replace

import numpy as np

from bayesdeg.data.columns import listed
from bayesdeg.data.covariates import Covariates
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.screening import spikes
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array, Mask

#: A longer series between repairs is thinned. Its errors are seldom independent, so it says little more.
MOST_IN_SERIES = 120
_FLAT_STEPS = 3


def indicator(fleet: Fleet, at: int) -> Fleet:
    """The readings of one of several indicators. Every unit must have one since it was last maintained."""
    if len(fleet.indicators) == 1:
        return fleet
    read, name, scale = ~np.isnan(fleet.values[:, at]), fleet.indicators[at], fleet.scale.of(at)
    if (unread := np.bincount(fleet.unit, read & fleet.current) == 0).any():
        raise DataError(
            f"{fleet.source}: units {listed(fleet.units[unread])} have no reading of {name!r} since they "
            "were new or last maintained, so its level is unknown. Add a reading, or leave those units out."
        )
    schema = replace(fleet.schema, value=(name,), direction=scale.direction, limit=None, threshold=None)
    alone = replace(fleet, values=fleet.values[:, at], schema=schema, power=scale.power, thresholds=None)
    return replace(alone, failures=None).select(read)


def cleaned(fleet: Fleet, ends: bool = False) -> tuple[Fleet, list[str]]:
    """The fleet without its typing slips and with long series thinned, and notes.

    A last reading that leaps towards the limit may be real, and a plan needs it. It goes only with ``ends``.
    """
    notes, slips = [], spikes(fleet, ends=True)
    leaps = np.isin(slips, fleet.last) & (fleet.wear[slips] > fleet.wear[slips - 1])
    if len(slips := slips if ends else slips[~leaps]):
        places = listed(map(fleet.place, slips[:4]), 4)
        caveat = (
            " A last one that leaps towards the limit still counts in its unit's plan." if leaps.any() else ""
        )
        notes.append(
            f"{fleet.source}: {len(slips):,} reading(s) far out of line are left out of the fit: {places}."
            + caveat
        )
        fleet = fleet.select(~np.isin(np.arange(len(fleet.time)), slips))
    counts = np.bincount(fleet.stretch)
    if counts.max() > MOST_IN_SERIES:
        left = np.cumsum(counts)[fleet.stretch] - np.arange(len(fleet.time)) - 1
        kept = (left % -(-counts // MOST_IN_SERIES)[fleet.stretch] == 0) | (left == counts[fleet.stretch] - 1)
        notes.append(
            f"{fleet.source}: long series are thinned evenly, from {len(kept):,} readings to {kept.sum():,}."
        )
        fleet = fleet.select(kept)
    return fleet, notes


def _flat(fleet: Fleet) -> Mask:
    """The units whose several readings have never changed."""
    steps = fleet.steps
    count, moved = (np.bincount(steps.unit, weights, fleet.n_units) for weights in (None, steps.wear != 0))
    return (count >= _FLAT_STEPS) & (moved == 0)


def idle_time(fleet: Fleet) -> float | None:
    """If some units are idle, the time in which a working one shows the least change seen. Otherwise None.

    Flat units count as idle only where no working unit has stood still twice running, as it may before a
    crack starts or on a coarse gauge. One alone is more likely a stuck gauge.
    """
    flat, steps = _flat(fleet), fleet.steps
    wear, dt = steps.wear[~flat[steps.unit]], steps.dt[~flat[steps.unit]]
    if flat.sum() < 2 or len(wear) < 20 or wear.sum() <= 0 or np.mean(wear == 0) > 0.03:
        return None
    if ((wear[1:] == 0) & (wear[:-1] == 0)).mean() > 0.002:
        return None
    return float(np.abs(wear[wear != 0]).min() * dt.sum() / wear.sum())


def paces(fleet: Fleet, idle: float | None) -> Array:
    """Each unit's rate over a working unit's: 1, or for an idle one the most that would not have shown."""
    if idle is None:
        return np.ones(fleet.n_units)
    watched = np.bincount(fleet.steps.unit, fleet.steps.dt, fleet.n_units)
    return np.where(_flat(fleet), np.clip(idle / np.maximum(watched, idle), 0.01, 1), 1.0)


def without_history(fleet: Fleet, units: Mask) -> Fleet:
    """The fleet with only the last reading of these units."""
    if not units.any():
        return fleet
    kept = ~units[fleet.unit]
    kept[fleet.last] = True
    return fleet.select(kept)


def representative(fleet: Fleet, most: int, covariates: Covariates) -> Fleet:
    """Whole units with about this many readings, spread over the rates of wear and the categories."""
    if len(fleet.time) <= most:
        return fleet
    steps = fleet.steps
    time, wear = (np.bincount(steps.unit, weights, fleet.n_units) for weights in (steps.dt, steps.wear))
    watched = np.flatnonzero(time > 0)
    order = watched[np.argsort((wear[watched] / time[watched]).astype(np.float32), kind="stable")]
    count = min(len(order), max(20, most * len(order) // (len(steps) + len(order))))
    chosen = [order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]]
    for column in covariates.design(fleet)[fleet.last[order]].T:
        for extreme in (column.min(), column.max()):
            among = order[column == extreme]
            chosen.append(among[:: -(-len(among) // 5)] if len(among) < 5 * len(order) / count else among[:0])
    return fleet.select(np.isin(fleet.unit, np.concatenate(chosen)))
