"""New readings, put in the terms of those that a model was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.data.columns import DAY, announce, listed
from bayesdeg.data.fleet import BY_READING, Fleet
from bayesdeg.errors import DataError


def continuing(old: Fleet, new: Fleet) -> Fleet:
    """The new fleet, with the old one's direction. A unit whose readings carry on gets its earlier ones back.

    Without them its age and its own rate of wear would be lost.
    """
    if not isinstance(new, Fleet):
        raise DataError(
            f"fleet must be a Fleet, not {type(new).__name__}. See read_fleet and Fleet.from_frame."
        )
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
    shift = 0.0 if old.origin is None else (old.origin - new.origin) / DAY
    new = replace(new, direction=old.direction)
    match = new.units.map(str).get_indexer(old.units.map(str))
    owner, time = match[old.unit], old.time + shift
    earlier = np.flatnonzero((owner >= 0) & (time < new.time[new.first][owner] - 1e-9 * np.abs(time)))
    if not len(earlier):
        return new
    joined = np.unique(owner[earlier])
    # A repair that the old readings mark just where the new ones take over still lies between the two.
    taken_over = earlier[np.diff(earlier, append=-1) != 1] + 1
    taken_over = taken_over[taken_over < len(old.time)]
    taken_over = taken_over[(old.unit[taken_over] == old.unit[taken_over - 1]) & old.maintained[taken_over]]
    if not new.maintained[new.first[owner[taken_over]]].all():
        raise DataError(
            f"{new.source} begins at maintenance that the fit's data mark ({old.place(taken_over[0])}). "
            "Mark it in the new readings too."
        )
    if old.maintained.any() and new.maintained.any() and old.resets_age != new.resets_age:
        raise DataError(
            f"{new.source} and the fit disagree on whether maintenance resets age. Make them agree."
        )
    resets_age = new.resets_age if new.maintained.any() else old.resets_age
    # Until its age is next reset, a unit is as old as the earlier readings make it.
    born = np.full(new.n_units, np.nan)
    born[owner[earlier]] = (time - old.age)[earlier]
    first = new.first[new.unit]
    same = (new.life == new.life[first]) & ~(new.maintained[first] & resets_age) & ~np.isnan(born[new.unit])
    before: dict[str, Any] = {name: getattr(old, name) for name in BY_READING}
    before |= {"unit": owner, "time": time, "rows": np.full(len(time), -1)}
    after = replace(new, age=np.where(same, new.time - born[new.unit], new.age))
    fields = {name: np.concatenate([before[name][earlier], getattr(after, name)]) for name in BY_READING}
    order = np.lexsort((fields["time"], fields["unit"]))
    changes: dict[str, Any] = {name: values[order] for name, values in fields.items()}
    if len(new.covariates.columns):
        past = old.covariates.reindex(index=earlier, columns=new.covariates.columns)
        both = pd.concat([past.dropna(axis=1, how="all"), new.covariates], ignore_index=True)
        changes["covariates"] = both.iloc[order].reset_index(drop=True)
    note = (
        f"{new.source}: units {listed(new.units[joined])} carry on from the fit's data, so their earlier "
        "readings are used too. Give another name to any that is a new unit."
    )
    announce([note])
    return replace(new, **changes, resets_age=resets_age, notes=(*new.notes, note))
