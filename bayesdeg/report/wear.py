"""The report on a fleet's plan: the decision first, then the evidence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.forecast import Forecast
from bayesdeg.core.section import Section, captioned
from bayesdeg.core.threshold import ThresholdLike
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import DataError
from bayesdeg.inference.choice import Choice
from bayesdeg.inference.wear import WearFit
from bayesdeg.numerics.compiled import Indices
from bayesdeg.planning.forecasts import expected_failures
from bayesdeg.planning.sensitivity import prior_sensitivity
from bayesdeg.planning.subject import Subject, has_failed
from bayesdeg.report import schedule, sections
from bayesdeg.report.decision import by_urgency, decision, fast_units
from bayesdeg.report.fit_plots import rival
from bayesdeg.report.page import MOST_ROWS, render
from bayesdeg.report.plan_plots import draw_forecast, plot_paths, plot_plan, plot_workload
from bayesdeg.report.style import panels, stamp
from bayesdeg.report.text import number, percent, short_name

_PANELS, _ROWS, _COMPARED = 3, 30, 12


def report(
    fit: WearFit,
    plan: pd.DataFrame,
    threshold: ThresholdLike = None,
    *,
    fleet: Fleet | None = None,
    choice: Choice | None = None,
    lead: Sequence[str] | None = None,
    extra: Sequence[Section] = (),
    assets: pd.DataFrame | None = None,
    **options: Any,
) -> str:
    """The page for a plan that was made from this fit with these arguments. ``extra`` follows the plan."""
    forecast, risk = fit.forecast(threshold, fleet, **options), plan.attrs["risk"]
    units = forecast.fleet
    if not plan.index.equals(units.units):
        raise DataError("This plan is not that of these units. Pass the plan whole, with the same fleet=.")
    lead = summary(fit, plan, threshold) if lead is None else lead
    urgent = units.units.get_indexer(by_urgency(plan).index)
    urgent = urgent[np.isin(urgent, forecast.open_units)]
    parts = [] if assets is None else [schedule.asset_section(assets)]
    if (months := schedule.months(plan)) is not None:
        parts.append(Section("Units due in each month", tables=[months]))
    parts += [plan_section(plan, units.time_name, _terms(fit, forecast, options), forecast), *extra]
    parts += schedule.rule_section(plan)
    parts.append(forecast_section(fit, forecast, urgent, threshold, risk))
    parts += fit.model.report_sections(fit, plan, forecast, threshold=threshold, fleet=fleet, **options)
    if (choice := choice or fit.choice) is not None and (choice.reasons or len(choice.table)):
        parts.append(sections.choice_section(choice))
    parts.append(sections.parameter_section(fit))
    if fit.idata is not None and not fit.members and len(urgent):
        parts.append(_robustness(fit, plan, urgent[:_COMPARED], threshold, fleet, options))
    parts += [sections.diagnostics_section(fit), sections.data_section(fit)]
    return render(f"Maintenance plan: {short_name(units.source)}", lead, parts, sections.alerts(fit))


def summary(
    fit: WearFit, plan: pd.DataFrame, threshold: ThresholdLike, horizon: float | None = None, **options: Any
) -> list[str]:
    """The decision and the fleet's record in words; with a horizon, also the failures to expect."""
    risk = plan.attrs["risk"]
    lines = [
        *schedule.overdue_lines(plan),
        *decision(plan, risk, fit.data),
        *fast_units(plan),
        str(fit.track_record(threshold, risk)),
    ]
    if horizon is not None:
        lines.append(count_line(expected_failures(fit, threshold, horizon, **options), horizon))
    return lines


def count_line(count: pd.Series, horizon: float) -> str:
    """The result of `expected_failures` in words."""
    return (
        f"If no unit is maintained or replaced, expect {count['expected']:,.1f} more failures within "
        f"{number(horizon)} of when each was last seen (90% interval {count['lower']:,.0f} to "
        f"{count['upper']:,.0f})."
    )


def failure_terms(forecast: Forecast) -> str:
    """When a unit counts as failed, and where that threshold came from."""
    fleet, threshold = forecast.fleet, forecast.threshold
    scales = [fleet.scale.of(at) for at in range(len(fleet.indicators))]
    if threshold.shared is not None or np.ptp(threshold.limits, axis=0).any():
        return f"A unit fails when its reading {scales[0].verb}s to {threshold.origin}."
    limits = zip(fleet.indicators, scales, np.ravel(threshold.limits[0]), strict=True)
    ways = [f"{name} {scale.verb}s to {scale.to_reading(limit):g}" for name, scale, limit in limits]
    return f"A unit fails when {' or '.join(ways)}."


def _terms(fit: WearFit, forecast: Forecast, options: dict[str, Any]) -> str:
    """What this plan assumes."""
    fleet, text = forecast.fleet, " ".join([failure_terms(forecast), *forecast.assumptions])
    if fit.model.covariates:
        stated = ", ".join(f"{name} = {value}" for name, value in (options.get("conditions") or {}).items())
        text += f" Conditions from now on are {stated or 'those that each unit last had'}."
    return text + " Durations are in days." * (fleet.origin is not None)


def plan_section(plan: pd.DataFrame, time_name: str, terms: str, forecast: Forecast | None = None) -> Section:
    """The plan as a picture and as a table."""
    figure, (ax,) = panels(height=1.4 + 0.22 * min(len(plan), _ROWS))
    plot_plan(plan, most=_ROWS, time_name=time_name, ax=ax)
    figure.set_label("When the most urgent units are due")
    figures = [figure]
    if len(plan) > _ROWS and (plan["status"] == "ok").any():
        figure, (ax,) = panels(height=2.6)
        plot_workload(plan, time_name=time_name, ax=ax)
        figure.set_label("How many units are due by each time")
        figures.append(figure)
    caption = (
        "Most urgent first. time_to_intervention and the remaining useful life (rul: median and "
        f"{percent(plan.attrs.get('interval', 0.9))} interval) count from last_seen."
    )
    caption += " rate is the mean rate of wear from now to the limit." if "rate" in plan else ""
    if "beyond_data" in plan:
        caption += (
            " beyond_data marks plans that reach a level, an age or a rate that the fleet has not shown."
        )
    table = by_urgency(plan).drop(columns=schedule.RULE, errors="ignore")
    if len(plan) > MOST_ROWS:
        caption += " plan.csv has every unit."
        # A long list of units past their limit must not crowd out those that can still be saved.
        past = (table["status"] == "past_limit").to_numpy()
        table = table.iloc[np.argsort(past & (np.cumsum(past) > MOST_ROWS // 4), kind="stable")]
    if plan.attrs.get("warning"):
        caption, table = f"{plan.attrs['warning']} {caption}", table.drop(columns="warning")
    if forecast is not None:
        table = captioned(table, f"{caption} Click a heading to sort by it, or a row for its forecast.")
        table.attrs["opened"] = schedule.row_forecasts(
            forecast, table.head(MOST_ROWS), plan.attrs["interval"]
        )
    else:
        table = captioned(table, caption)
    return Section("Which units, by when", [terms], [table], figures, figures_first=True)


def forecast_section(
    fit: Subject, forecast: Forecast, urgent: Indices, threshold: ThresholdLike, risk: float
) -> Section:
    """The forecasts of the most urgent units, and the readings of all."""
    fleet, figures, text = forecast.fleet, [], []
    count = len(fleet.indicators)
    if len(shown := urgent[: -(-_PANELS // count)]):
        figure, axes = panels(len(shown) * count, columns=2 if count == 2 else 3, height=2.7)
        for at, ax in enumerate(axes):
            draw_forecast(ax, forecast, shown[at // count], risk, at % count)
            if fleet.origin is None:
                ax.locator_params(axis="x", nbins=4)
            stamp(ax, has_failed(fit))
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
        figure.set_label("Forecasts for the most urgent units")
        figures.append(figure)
        text.append("The most urgent of the units that still work, with the bands of their future readings.")
    if len(fleet.steps):
        figure, axes = panels(count, height=3.2)
        for name, ax in zip(fleet.indicators, axes, strict=True):
            plot_paths(fleet, fleet.schema.limit if threshold is None else threshold, indicator=name, ax=ax)
        figure.set_label("The readings of the fleet")
        figures.append(figure)
    return Section("Paths and forecasts", text, figures=figures)


def _robustness(
    fit: WearFit,
    plan: pd.DataFrame,
    units: Indices,
    threshold: ThresholdLike,
    fleet: Fleet | None,
    options: dict[str, Any],
) -> Section:
    text, tables, risk = [], [], plan.attrs["risk"]
    if (twin := rival(fit)) is not None:
        plug_in = twin.forecast(threshold, fleet, **options).quantiles([risk], units=units)[units, 0]
        table = plan.iloc[units][["time_to_intervention"]].set_axis(["posterior"], axis=1)
        table = table.assign(mle=plug_in, mle_later_by=plug_in - table["posterior"])
        caption = (
            "Times to intervention of the most urgent units. The MLE's plan treats its estimates as exact."
        )
        tables.append(captioned(table, caption))
    if "log_prior" in fit.groups.children:
        sensitivity = prior_sensitivity(fit, threshold, risk, fleet=fleet, **options)
        text.append(sensitivity.verdict)
    return Section("How the method affects the plan", text, tables)
