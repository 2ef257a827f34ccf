"""The parts of a report that a plant works from: assets, months, the half-life rule, and each unit's row."""

import json
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayesdeg.core.forecast import Forecast
from bayesdeg.core.section import Section, captioned
from bayesdeg.data.columns import DAY, listed
from bayesdeg.planning.assets import ASSUMPTION
from bayesdeg.planning.schedule import due_by_month
from bayesdeg.report.page import MOST_ROWS
from bayesdeg.report.text import percent, shown

RULE = ["rule_indicator", "long_term_rate", "short_term_rate", "rule_life", "rule_inspection", "rule_risk"]
_MOST_READINGS, _YEAR = 30, 365.25


def _names(labels: Iterable[Hashable]) -> str:
    """Some units or assets, each after its group if it has one."""
    return listed(("/".join(map(str, at)) if isinstance(at, tuple) else at for at in labels), 8)


def asset_lines(assets: pd.DataFrame) -> list[str]:
    """Which assets need attention, and by when."""
    reached = assets["status"].isin(["past_limit", "failed"])
    gone, waiting = assets[reached], shown(assets[~reached & assets["due"].notna()].head(3), days=True)
    first = "; ".join(
        f"{_names([name])} by {row['due']} (driven by {row['driver']})" for name, row in waiting.iterrows()
    )
    past = f"Assets with a point past its limit or failed: {len(gone):,} of {len(assets):,} "
    past += f"({_names(gone.index)})."
    return [line for line, rows in ((past, gone), (f"Assets due first: {first}.", waiting)) if len(rows)]


def asset_section(assets: pd.DataFrame) -> Section:
    """The assets, most urgent first."""
    caption = "driver: the point most likely to have crossed by then. assets.csv has every asset."
    # Many that are past their limit must not crowd out those that can still be saved.
    past = assets["status"].isin(["past_limit", "failed"]).to_numpy()
    crowd = past & (np.cumsum(past) > MOST_ROWS // 4) & (len(assets) > MOST_ROWS)
    table = assets.iloc[np.argsort(crowd, kind="stable")]
    table = captioned(table.drop(columns="warning", errors="ignore"), caption)
    return Section("Which assets, by when", [ASSUMPTION], [table])


def overdue_lines(plan: pd.DataFrame) -> list[str]:
    """What is overdue, for a schedule that was given today's date."""
    if "overdue" not in plan:
        return []
    today = plan.attrs["as_of"]
    today = f"{today:%Y-%m-%d}" if isinstance(today, pd.Timestamp) else f"{today:g}"
    units = plan[plan["overdue"]].sort_values("due_date" if "due_date" in plan else "due").index
    names = f" ({_names(units)})" if len(units) else ""
    return [f"Overdue on {today}: {len(units):,} of {len(plan):,} units{names}."]


def months(plan: pd.DataFrame) -> pd.DataFrame | None:
    """The units that fall due in each month, as one row; None without dates and today's."""
    return due_by_month(plan).to_frame().T if isinstance(plan.attrs.get("as_of"), pd.Timestamp) else None


def rule_lines(plan: pd.DataFrame) -> list[str]:
    """The risk that the half-life rule runs under the fit."""
    working = plan[plan["status"].isin(["ok", "due_now"])]
    if "rule_risk" not in plan or not len(risks := working["rule_risk"].dropna()):
        return []
    over, undated = int((risks > plan.attrs["risk"]).sum()), len(working) - len(risks)
    rest = f" It sets no inspection for {undated:,} more, whose readings show no wear yet." if undated else ""
    return [
        "The half-life rule, which inspects after half the estimated remaining life, has a mean risk of "
        f"{risks.mean():.1%} under this fit, and more than {percent(plan.attrs['risk'])} for {over:,} of "
        f"{len(risks):,} units." + rest
    ]


def rule_section(plan: pd.DataFrame) -> list[Section]:
    """The rule's figures beside the plan's, riskiest first."""
    if not (lines := rule_lines(plan)):
        return []
    table = plan[plan["status"].isin(["ok", "due_now"])]
    table = table.sort_values("rule_risk", ascending=False, kind="stable")
    rates = ["rate", "long_term_rate", "short_term_rate"]
    table = table[["last_seen", "due", "rate", *(name for name in RULE if name in plan)]].copy()
    caption = (
        "rule_life is the distance to the limit divided by the worse of the rule's two rates. rule_risk is "
        "the probability of failure before rule_inspection."
    )
    if plan["due"].dtype.kind == "M":  # Inspectors think in years.
        table[rates], table["rule_life"] = table[rates] * _YEAR, table["rule_life"] / _YEAR
        caption += " Here rates are per year and rule_life is in years; plan.csv counts in days."
    return [Section("Comparison with the half-life rule", lines, [captioned(table, caption)])]


def row_forecasts(forecast: Forecast, rows: pd.DataFrame, interval: float) -> dict[Hashable, str]:
    """For some rows of a plan, what the page's script draws when one is opened, as JSON."""
    fleet, found = forecast.fleet, {}
    start = 0.0 if fleet.origin is None else (fleet.origin - pd.Timestamp(0)) / DAY

    def plain(values: object) -> list[float | None]:
        return [float(f"{x:.7g}") if np.isfinite(x) else None for x in np.asarray(values, dtype=float)]

    def moments(times: np.ndarray) -> list[float | None]:  # A browser's calendar ends, as ours does.
        return plain(np.where(np.abs(times) > 73_000, np.nan, times + start) if fleet.origin else times)

    for unit, (label, row) in zip(fleet.units.get_indexer(rows.index), rows.iterrows(), strict=True):
        which = fleet.indicators.index(row["driver"]) if row.get("driver") in fleet.indicators else 0
        at = np.unique(np.linspace(fleet.first[unit], fleet.last[unit], _MOST_READINGS).round().astype(int))
        values = fleet.values[at].reshape(len(at), -1)[:, which]
        seen, working = fleet.time[at[-1]] + forecast.survived[unit], row["status"] in ("ok", "due_now")
        spans = row[["time_to_intervention", "rul_lower", "rul_median", "rul_upper"]].to_numpy(float)
        due, *life = moments(seen + spans * (1.0 if working else np.nan))
        level, limit = plain(
            [row["level"], fleet.scale.of(which).to_reading(np.ravel(forecast.limits[unit])[which])]
        )
        record = {
            "times": moments(fleet.time[at][~np.isnan(values)]),
            "values": plain(values[~np.isnan(values)]),
            "seen": moments(np.array([seen]))[0],
            "due": due,
            "life": life,
            "level": level,
            "limit": limit,
            "dated": fleet.origin is not None,
            "caption": f"{fleet.indicators[which][:30]}; the band spans the {percent(interval)} interval.",
        }
        found[label] = json.dumps(record, separators=(",", ":"))
    return found
