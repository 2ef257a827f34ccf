"""A plan in a few plain sentences."""

import numpy as np
import pandas as pd

from bayesdeg.data.columns import listed
from bayesdeg.data.fleet import Fleet
from bayesdeg.report.text import cell, percent, shown

_STATES = {
    "past_limit": "Already past the limit, so maintain or replace now",
    "due_now": "Already at the accepted risk, so maintain or replace now",
    "failed": "Failed",
}


def by_urgency(plan: pd.DataFrame) -> pd.DataFrame:
    """A plan's rows: units past their limit, then the rest by when they are due, and failed units last."""
    rank = plan["status"].map({"past_limit": 0, "failed": 2}).fillna(1).to_numpy()
    return plan.iloc[np.lexsort((plan.get("due_date", plan["due"]).to_numpy(), rank))]


def decision(plan: pd.DataFrame, risk: float, fleet: Fleet) -> list[str]:
    """Which units need attention, and by when."""
    ranked, lines = by_urgency(plan), []
    for status, words in _STATES.items():
        if len(units := ranked.index[ranked["status"] == status]):
            lines.append(f"{words}: {_some(units, plan)}.")
    waiting = ranked[(ranked["status"] == "ok") & np.isfinite(ranked["time_to_intervention"])]
    if len(waiting):
        name = "due_date" if "due_date" in plan else "due"
        scale = "" if plan[name].dtype.kind == "M" else f" ({fleet.time_name})"
        first = [f"{_unit(unit)} by {due}" for unit, due in shown(waiting.head(3))[name].items()]
        lines.append(f"Due {'next' if lines else 'first'}{scale}: {'; '.join(first)}.")
        lines += _passed(waiting, plan)
    if never := int(np.isinf(plan["time_to_intervention"]).sum()):
        lines.append(f"{never:,} unit(s) never reach the accepted risk under this model.")
    if (plan["status"] == "ok").any():
        lines.append(f"Each unit has a {percent(risk)} probability of failing before it is due.")
    return lines


def fast_units(plan: pd.DataFrame) -> list[str]:
    """A line on the units that a schedule marks for their rate of wear, if there are any."""
    if "beyond_data" not in plan or not len(units := plan.index[plan["beyond_data"].str.contains("rate")]):
        return []
    return [
        f"By their latest readings, {_some(units, plan)} wear far faster than the rest. They are planned for "
        "at their own rates. Check the readings, and the units."
    ]


def _some(units: pd.Index, plan: pd.DataFrame) -> str:
    names = listed(["/".join(map(str, unit)) if isinstance(unit, tuple) else unit for unit in units], 8)
    return f"{len(units):,} of {len(plan):,} units ({names})"


def _passed(waiting: pd.DataFrame, plan: pd.DataFrame) -> list[str]:
    """Say so if due dates lie before the newest date in the data. Ages are each unit's own, so cannot."""
    newest = plan["last_seen"].max()
    if plan["due"].dtype.kind != "M" or not len(units := waiting.index[waiting["due"] < newest]):
        return []
    return [
        f"Due before {newest:%Y-%m-%d}, the newest date in the data, and not read since: "
        f"{_some(units, plan)}. If they are still in service, they are overdue."
    ]


def _unit(unit: object) -> str:
    return f"unit {unit[-1]} (group {cell(unit[:-1])})" if isinstance(unit, tuple) else f"unit {unit}"
