"""A plan as a plant uses it: dates, rates of wear, the half-life rule, and what is overdue."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.forecast import Forecast
from bayesdeg.core.threshold import ThresholdLike
from bayesdeg.data.histories import beyond_data
from bayesdeg.data.scale import Scale
from bayesdeg.data.schema import Moment
from bayesdeg.errors import DataError
from bayesdeg.inference.wear import WearFit
from bayesdeg.io.later import FleetLike
from bayesdeg.numerics.compiled import Array
from bayesdeg.planning.interventions import plan_table
from bayesdeg.planning.subject import Subject, forecast_of
from bayesdeg.planning.usage import OnCalendar


def plan_schedule(
    fit: Subject,
    threshold: ThresholdLike = None,
    risk: float = 0.05,
    *,
    fleet: FleetLike | None = None,
    usage: float | str | None = None,
    as_of: Moment | None = None,
    interval: float = 0.9,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Make the table of plan.csv: the plan of `plan_interventions`, with dates, rates and the half-life rule.

    Parameters
    ----------
    fit, threshold, risk, fleet, interval, progressbar, **options
        As in `plan_interventions`.
    usage : float or str, optional
        If time is usage and the fleet also has dates: the usage per day from now on, or the column that holds
        it. By default each unit continues at its own average so far, with random scatter.
    as_of : date or float, optional
        Today's date, or the present time in the units of the plan.

    Returns
    -------
    pandas.DataFrame
        The columns of `plan_interventions`, followed by those below. Rates are per unit of time, or per day
        if the times are dates.

        - ``due_date``: the date on which the unit is due, if the fleet has both usage and dates.
        - ``overdue``: whether the unit was due before ``as_of``, if that is given.
        - ``beyond_data``: for a fit, whether the plan reaches a level, an age or a rate that the data do not.
        - ``rate``, ``rate_lower``, ``rate_upper``: the mean rate of wear from now until the threshold.
        - ``rule_indicator``: with several indicators, the one to which the columns below refer. Those above
          refer to the ``driver``.
        - ``long_term_rate``: the measured rate since the first reading or the last repair.
        - ``short_term_rate``: the measured rate between the last two readings.
        - ``rule_life``: the distance to the threshold, divided by the worse of those two rates.
        - ``rule_inspection``: when half of that life has passed. It needs two readings and some wear.
        - ``rule_risk``: the probability that the unit fails before ``rule_inspection``.
    """
    forecast = forecast_of(fit, threshold, fleet, **options)
    plan, units = plan_table(fit, forecast, risk, interval, progressbar), forecast.fleet
    if units.schema.date is not None:
        dated = OnCalendar(forecast, usage)
        seen = dated.fleet.time[units.last] + dated.survived
        plan["due_date"] = dated.fleet.calendar(
            seen + dated.quantiles([forecast.planning_risk(risk)])[:, 0]
        ).floor("D")  # type: ignore[union-attr]
    elif usage is not None:
        raise DataError("usage turns a plan by usage into dates. Name the column of dates: date= (--date).")
    if as_of is not None:
        clock = units if units.schema.date is None else dated.fleet
        plan.attrs["as_of"] = now = clock.calendar(np.array([clock.read_time(as_of, "as_of")]))[0]
        plan["overdue"] = (plan.get("due_date", plan["due"]) < now) & (plan["status"] != "failed")
    if isinstance(fit, WearFit):
        ages = units.age[units.last] + forecast.survived + plan["time_to_intervention"].to_numpy()
        level, age = beyond_data(fit.data, forecast.limits, ages)
        marks = [
            " and ".join(filter(None, words)) for words in product(["", "level"], ["", "age"], ["", "rate"])
        ]
        chosen = 4 * level + 2 * age + (forecast.stray > 0.5)
        plan["beyond_data"] = np.array(marks)[chosen * (plan["status"] == "ok").to_numpy()]
    for name, column in _rates(forecast, plan).items():
        plan[name] = column
    return plan


def _rates(forecast: Forecast, plan: pd.DataFrame) -> dict[str, Array]:
    """Rates in the readings' own units, positive along the trend; of two indicators, for the more urgent."""
    fleet, plain = forecast.fleet, Scale(forecast.fleet.direction)
    count, every = len(fleet.indicators), np.arange(fleet.n_units)
    limits, level = (
        plain.to_wear(fleet.scale.to_reading(x)).reshape(-1, count) for x in (forecast.limits, forecast.level)
    )
    wear = plain.to_wear(fleet.values).reshape(-1, count)
    first, last = np.flatnonzero(np.diff(fleet.stretch, prepend=-1))[fleet.stretch[fleet.last]], fleet.last
    with np.errstate(divide="ignore", invalid="ignore"):
        long, short = (
            (wear[last] - wear[since]) / (fleet.time[last] - fleet.time[since])[:, None]
            for since in (first, np.maximum(last - 1, first))
        )
        lives = np.maximum(limits - wear[last], 0) / np.maximum(np.fmax(long, short), 0)
        lives = np.where(wear[last] >= limits, 0.0, np.where(np.isinf(limits), np.nan, lives))
        which = np.nan_to_num(lives, nan=np.inf, posinf=1e300).argmin(axis=1)
        driver = pd.Index(fleet.indicators).get_indexer(plan["driver"]).clip(0) if count > 1 else which
        room = np.where(plan["status"].isin(["ok", "due_now"]), (limits - level)[every, driver], np.nan)
        names = {"rate": "rul_median", "rate_lower": "rul_upper", "rate_upper": "rul_lower"}
        room[np.isinf(room)] = np.nan
        unread = forecast.survived + forecast.unseen[every, driver]
        rates = {name: room / (plan[rul].to_numpy() + unread) for name, rul in names.items()}
    life = np.where(forecast.failed, np.nan, lives[every, which])
    wait, risk = life / 2 - forecast.survived, np.where(forecast.past_limit & ~np.isnan(life), 1.0, np.nan)
    units = forecast.open_units
    predictive = forecast.predictive(units, ())
    risk[units[wait[units] <= 0]] = 0.0
    for chunk in forecast.chunks(units[(wait[units] > 0) & np.isfinite(wait[units])], 100):
        risk[chunk] = predictive(chunk, wait[chunk])
    if count > 1:
        rates["rule_indicator"] = np.array(fleet.indicators)[which]
    return rates | {
        "long_term_rate": long[every, which],
        "short_term_rate": short[every, which],
        "rule_life": life,
        "rule_inspection": fleet.calendar(fleet.time[last] + life / 2),  # type: ignore[dict-item]
        "rule_risk": risk,
    }


def due_by_month(plan: pd.DataFrame, months: int = 12) -> pd.Series:
    """Count the units of a schedule with dates and ``as_of`` by when they fall due.

    Returns
    -------
    pandas.Series
        The number "overdue", that in each month from today's on, and the number "later".
    """
    due, start = plan.get("due_date", plan["due"]), pd.Period(plan.attrs["as_of"], "M")
    ahead = due[~plan["overdue"] & (plan["status"] != "failed")]
    counts = (
        ahead.dt.to_period("M").value_counts().reindex(pd.period_range(start, periods=months), fill_value=0)
    )
    rows = {"overdue": plan["overdue"].sum(), **counts.rename(str), "later": len(ahead) - counts.sum()}
    return pd.Series(rows, name="units").rename_axis("due")
