"""Finding the repairs that nobody marked."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesdeg.data.columns import listed
from bayesdeg.data.intake import renewed
from bayesdeg.data.readings import Readings
from bayesdeg.data.screening import spikes
from bayesdeg.numerics.compiled import Indices, Mask

_R = TypeVar("_R", bound=Readings)


def with_resets(fleet: _R, like: Readings | None = None) -> _R:
    """The fleet with maintenance wherever wear drops for good by far more than its increments scatter.

    The scatter is that of ``like``, if that has more increments. The resets are listed in a note, with any
    drops that came near to being taken.
    """
    steps = fleet.steps
    usual = like if like is not None and len(like.steps) > len(steps) else fleet
    if len(usual.steps) < 3 or not len(steps):
        return fleet
    clear, doubtful = np.transpose([_least_drops(usual, at) for at in range(len(fleet.indicators))])
    wear, slips = np.nan_to_num(steps.wear.reshape(len(steps), -1)), spikes(fleet)
    lasting = ~np.isin(steps.reading, np.r_[slips, slips + 1])  # One reading out of line makes a drop too.
    at, near = (steps.reading[lasting & (wear < -least).any(axis=1)] for least in (clear, doubtful))
    if not len(at):
        return fleet
    maintained, born = fleet.maintained.copy(), fleet.time - fleet.age
    maintained[at] = True
    renewals = np.where(fleet.maintained, born, np.where(maintained, fleet.time, np.nan))
    age = fleet.time - renewed(fleet.unit, renewals, born) if fleet.resets_age else fleet.age
    note = f"{fleet.source}: {len(at):,} reset(s) are taken as maintenance: {_drops(fleet, at, 100)}."
    if len(near := np.setdiff1d(near, at)):
        note += (
            f" {len(near):,} smaller drop(s) are taken as scatter: {_drops(fleet, near, 20)}. If any is a "
            "repair, mark every repair in a column and name that."
        )
    return replace(fleet, maintained=maintained, age=age, notes=(*fleet.notes, note))


def _least_drops(fleet: Readings, column: int) -> tuple[float, float]:
    """The least drop in an indicator that is a repair, and the least that may be one.

    Frequent repairs widen the scatter and so hide each other. It is therefore estimated without any drop, and
    then without those that stand out from it, until they stay the same. That would also eat into the tail of
    heavy noise, so it counts only if the drops are unlike noise: they undo much of their units' wear, and few
    rises are as large.
    """
    level = fleet.wear.reshape(len(fleet.time), -1)[:, column]
    # Resets that were found before count too, so that later data are judged as the fit's were.
    end = np.flatnonzero((np.diff(fleet.unit) == 0) & (np.diff(fleet.time) > 0)) + 1
    wear, dt = np.nan_to_num(level[end] - level[end - 1]), fleet.time[end] - fleet.time[end - 1]

    def limits(found: Mask) -> tuple[float, float, float, float]:
        """Without these drops: the usual rise, the scatter, its reach, and the least drop worth a repair."""
        seen, spans = wear[~found], dt[~found]
        rate = np.median(seen / spans)
        sd = 1.48 * np.median(np.abs(seen - rate * spans))
        # The more increments there are to each repair, the further the scatter alone will carry one.
        sds = max(3.5, np.sqrt(2 * np.log(len(wear) / max(found.sum(), 1))) + 1)
        return max(rate, 0) * np.median(spans), sd, sds * sd, np.median(np.abs(seen))

    *_, reach, floor = limits(np.zeros(len(wear), dtype=bool))
    strict, found = max(reach, floor), wear < 0
    if (~found).sum() < 3:
        return strict, strict
    for _ in range(20):
        rise, sd, reach, floor = limits(found)
        least = max(reach - rise, floor)
        before, found = found, wear < -least
        if (found == before).all():
            break
    by_unit = pd.Series(level).groupby(fleet.unit)
    ranges = (by_unit.max() - by_unit.min()).to_numpy()[fleet.unit[end[found]]]
    rises = np.sum(wear - rise * np.maximum(dt / np.median(dt), 1) > rise + least)
    if found.sum() < 5 * (1 + rises) or np.median(-wear[found] / ranges) < 0.25:
        return strict, least
    # Among readings that otherwise only rise, any drop stands out.
    return least, 0.0 if np.mean(wear[~found] < 0) < 0.03 else max(2.5 * sd - rise, 0.0)


def _drops(fleet: Readings, readings: Indices, most: int) -> str:
    drops = (
        f"{fleet.units[fleet.unit[i]]} at {fleet.show_time(fleet.time[i])} "
        f"({fleet.values[i - 1]} to {fleet.values[i]})"
        for i in map(int, readings)
    )
    return listed(drops, most)
