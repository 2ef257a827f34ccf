"""How many failures to budget for, and which repairable systems to replace."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.data.history import FailureHistory
from bayesdeg.errors import AccuracyWarning, DataError
from bayesdeg.numerics.compiled import Array, Seed
from bayesdeg.planning.replacement import compare_replacement
from bayesdeg.processes.geometric import MAX_COUNT, ExtendedGeometricProcess, geometric_process
from bayesdeg.processes.parameters import check_probability, checked


@dataclass(frozen=True)
class FailureForecast:
    """The predictive number of failures within a horizon, counted from the end of each system's log.

    Attributes
    ----------
    systems : pandas.DataFrame
        By system: ``lower``, ``median`` and ``upper`` quantiles of the count; its ``mean``, which is infinite
        if failures can pile up under any draw; and ``pile_up``, the chance that they do within the horizon.
    fleet : pandas.Series
        The same for the total. Systems share their draws, so its interval includes their common uncertainty.
    horizon, interval : float
        The horizon, and the probability of the intervals.
    """

    systems: pd.DataFrame
    fleet: pd.Series
    horizon: float
    interval: float

    def __str__(self) -> str:
        lower, median, upper = (show_count(self.fleet[name]) for name in ("lower", "median", "upper"))
        text = (
            f"Failures within {self.horizon:g}: median {median}, {self.interval:.0%} interval {lower} to {upper}."
        )
        if np.isfinite(self.fleet["mean"]):
            return f"{text} The expected number is {self.fleet['mean']:,.1f}."
        if np.isnan(self.fleet["mean"]):
            return f"{text} The expected number is too large to count."
        return (
            f"{text} The expected number is infinite, as gaps that keep shrinking make failures pile up in finite "
            f"time; the chance that they do so within the horizon is {self.fleet['pile_up']:.2%}."
        )


def show_count(count: float) -> str:
    """A number of failures in words."""
    return f"{count:,.0f}" if np.isfinite(count) else "unbounded"


def _history(fitted: Any, history: FailureHistory | None) -> FailureHistory:
    history = getattr(fitted, "data", None) if history is None else history
    if not isinstance(history, FailureHistory):
        raise DataError(
            "A forecast starts from each system's log. Give a fit, or a FailureHistory as history."
        )
    return history


def _systems(fitted: Any, history: FailureHistory) -> Iterator[tuple[ExtendedGeometricProcess, int, float]]:
    """Each system's process, its failures so far, and how long it has run since the last."""
    process = geometric_process(fitted)
    return zip(map(process.system, history.units), history.n_failures, history.running, strict=True)


def _summary(counts: Array, piled: np.ndarray, finite: bool, interval: float) -> dict[str, float]:
    quantiles = np.quantile(counts, [0.5 - interval / 2, 0.5, 0.5 + interval / 2], method="inverted_cdf")
    mean = np.inf if not finite else counts.mean() if np.isfinite(counts).all() else np.nan
    return {
        **dict(zip(("lower", "median", "upper"), quantiles, strict=True)),
        "mean": mean,
        "pile_up": piled.mean(),
    }


def forecast_failures(
    fit: Any,
    horizon: float,
    history: FailureHistory | None = None,
    *,
    interval: float = 0.9,
    paths: int = 8000,
    random_seed: Seed = 0,
) -> FailureForecast:
    """The predictive number of failures within a horizon, by system and for the fleet, if none is replaced.

    Parameters
    ----------
    fit : Fit or ExtendedGeometricProcess
        The model. A process needs ``history``.
    horizon : float
        Operating time ahead of the end of each system's log.
    history : FailureHistory, optional
        The systems; by default those that were fitted.
    interval : float
        The probability of the intervals.
    paths : int
        Simulated futures.
    random_seed : int or Generator, optional
        Seeds them.
    """
    history, rng = _history(fit, history), np.random.default_rng(random_seed)
    horizon, interval = checked("horizon", horizon), check_probability("interval", interval)
    rows, total, any_piled, all_finite = [], 0.0, False, True
    for process, repairs, age in _systems(fit, history):
        future = process.simulate_counts(horizon, repairs, age, paths, rng)
        finite = process.has_finite_mean(horizon + age, repairs)
        rows.append(_summary(future.counts[0], future.piled_up[0], finite, interval))
        total, any_piled, all_finite = (
            total + future.counts[0],
            any_piled | future.piled_up[0],
            all_finite and finite,
        )
    fleet = pd.Series(_summary(np.asarray(total), np.asarray(any_piled), all_finite, interval), name="fleet")
    if np.isnan(fleet["mean"]):
        message = (
            f"Some futures have over {MAX_COUNT:,} failures, so the mean is not given. Shorten the horizon."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return FailureForecast(pd.DataFrame(rows, index=history.units), fleet, horizon, interval)


@dataclass(frozen=True)
class RepairPlan:
    """A budget of failures and, given costs, a replacement rule.

    Attributes
    ----------
    table : pandas.DataFrame
        By system: ``failures`` so far, ``last_seen``, ``last_gap``, ``running``, ``ageing_probability``, and
        the forecast's columns with the prefix ``count_``. Given costs, ``status`` says what the cheapest rule
        asks for: "keep", "replace at next failure", or "overdue" if its moment has passed.
    forecast : FailureForecast
        The counts, if no system is replaced.
    policies : pandas.DataFrame or None
        From `compare_replacement`, for a typical new system.
    costs : tuple or None
        Of a replacement and of a repair.
    advice : str
        The cheapest rule in words.
    """

    table: pd.DataFrame
    forecast: FailureForecast
    policies: pd.DataFrame | None = None
    costs: tuple[float, float] | None = None
    advice: str = "Give the costs of a replacement and of a repair to get a replacement rule."

    def __str__(self) -> str:
        shown = self.table.replace({f"count_{name}": {np.inf: "unbounded"} for name in ("lower", "median", "upper")})
        shown = shown.replace({"count_mean": {np.inf: "infinite"}})
        table = shown.to_string(float_format="{:.4g}".format, max_rows=30, na_rep="")
        return f"{table}\n\n{self.forecast}\n{self.advice}"


def _status(history: FailureHistory, policy: pd.Series) -> np.ndarray:
    if policy["run"] >= 1:
        short = pd.Series(history.failed & (history.gaps < policy["threshold"]))
        # The length of the run of short gaps that each gap ends.
        run = short.groupby([history.unit, (~short).cumsum()]).cumsum().to_numpy()
        overdue = np.bincount(history.unit, run >= policy["run"]) > 0
        return np.where(overdue, "overdue", "keep")
    left = policy["failures"] - history.n_failures
    return np.select([left < 1, left == 1], ["overdue", "replace at next failure"], "keep")


def plan_repairs(
    fit: Any,
    horizon: float | None = None,
    replace_cost: float | None = None,
    repair_cost: float | None = None,
    history: FailureHistory | None = None,
    *,
    interval: float = 0.9,
    random_seed: Seed = 0,
) -> RepairPlan:
    """For each repairable system: whether it is ageing, how many failures to expect, and whether to replace it.

    Parameters
    ----------
    fit : Fit or ExtendedGeometricProcess
        The model. A process needs ``history``.
    horizon : float, optional
        Operating time ahead. By default a quarter of the median time observed, to two digits.
    replace_cost, repair_cost : float, optional
        Give both to get a replacement rule.
    history, interval, random_seed
        As in `forecast_failures`.
    """
    history, process = _history(fit, history), geometric_process(fit)
    if (replace_cost is None) != (repair_cost is None):
        raise DataError(
            "A replacement rule needs both costs: replace_cost and repair_cost. Give the other one."
        )
    if horizon is None:
        horizon = float(f"{np.median(history.time[history.last]) / 4:.2g}")
    forecast = forecast_failures(fit, horizon, history, interval=interval, random_seed=random_seed)
    complete = pd.Series(np.where(history.failed, history.gaps, np.nan)).groupby(history.unit).last()
    columns = {
        "failures": history.n_failures,
        "last_seen": history.calendar(history.time[history.last]),
        "last_gap": complete.to_numpy(),
        "running": history.running,
    }
    if process.draws_shape:
        columns["ageing_probability"] = [system.ageing_probability for system, _, _ in _systems(fit, history)]
    table = pd.DataFrame(columns, index=history.units).join(forecast.systems.add_prefix("count_"))
    if replace_cost is None or repair_cost is None:
        return RepairPlan(table, forecast)
    policies = compare_replacement(process, replace_cost, repair_cost)
    best = policies.iloc[0]
    table["status"] = _status(history, best)
    if best["rule"] == "never replace":
        advice = "Never replacing is best: a new system would not fail enough less often to repay its cost."
    else:
        advice = f"The cheapest rule is to {best['rule']}, at {best['cost_rate']:.4g} per unit of time."
        if 0 < (ageing := process.ageing_probability) < 0.95:
            advice += (
                f" With probability {1 - ageing:.0%} there is no ageing, and then never replacing is best."
            )
    return RepairPlan(table, forecast, policies, (replace_cost, repair_cost), advice)
