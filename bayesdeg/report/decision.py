"""A plan in a few plain sentences."""

import numpy as np
import pandas as pd

from bayesdeg.data.columns import listed
from bayesdeg.report.text import cell, percent, shown

_STATES = {
    "past_limit": "Past the limit already, to be seen to now",
    "due_now": "At the accepted risk already, to be seen to now",
    "failed": "Failed",
}


def by_urgency(plan: pd.DataFrame) -> pd.DataFrame:
    """A plan's rows: units past their limit, then the rest by when they are due, and failed units last."""
    rank = plan["status"].map({"past_limit": 0, "failed": 2}).fillna(1).to_numpy()
    return plan.iloc[np.lexsort((plan["due"].to_numpy(), rank))]


def decision(plan: pd.DataFrame, risk: float, time_name: str = "time") -> list[str]:
    """Which units need attention, and by when."""
    ranked, lines = by_urgency(plan), []
    for status, words in _STATES.items():
        if len(units := ranked.index[ranked["status"] == status]):
            names = listed(
                ["/".join(map(str, unit)) if isinstance(unit, tuple) else unit for unit in units], 8
            )
            lines.append(f"{words}: {len(units):,} of {len(plan):,} units ({names}).")
    waiting = ranked[(ranked["status"] == "ok") & np.isfinite(ranked["time_to_intervention"])]
    if len(waiting):
        word = "" if plan["due"].dtype.kind == "M" else f"{time_name} "
        first = [f"{_unit(unit)} by {word}{due}" for unit, due in shown(waiting.head(3))["due"].items()]
        lines.append(f"{'Next' if lines else 'First'}: {'; '.join(first)}.")
    if never := int(np.isinf(plan["time_to_intervention"]).sum()):
        lines.append(f"{never:,} unit(s) never reach the accepted risk under this model.")
    if (plan["status"] == "ok").any():
        lines.append(f"A unit that is seen to when due has a {percent(risk)} chance of having failed first.")
    return lines


def _unit(unit: object) -> str:
    return f"unit {unit[-1]} of {cell(unit[:-1])}" if isinstance(unit, tuple) else f"unit {unit}"
