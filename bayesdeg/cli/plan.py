"""``bayesdeg plan``."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from bayesdeg.cli import inputs
from bayesdeg.cli.options import Asking, Costs, Modelling, Reading, flag, given
from bayesdeg.cli.outputs import Content, check_targets, write_all
from bayesdeg.cli.terminal import note, show
from bayesdeg.core.parameters import check_probability, checked
from bayesdeg.data.covariates import column_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.history import FailureHistory
from bayesdeg.errors import DataError
from bayesdeg.inference.choice import Choice
from bayesdeg.inference.fit import Fit
from bayesdeg.inference.loading import is_fit_file, load
from bayesdeg.inference.repairs import RepairModel
from bayesdeg.inference.wear import WearFit
from bayesdeg.io.later import later_history
from bayesdeg.planning.assets import ASSUMPTION, plan_assets
from bayesdeg.planning.schedule import plan_schedule
from bayesdeg.report.decision import by_urgency
from bayesdeg.report.text import as_text

_REPAIR_COSTS = ("replace_cost", "repair_cost")
_NEEDED_COSTS = ("inspection_cost", "preventive_cost", "failure_cost")


@dataclass(frozen=True)
class Request:
    """Everything that was asked of ``plan``."""

    file: Path
    reading: Reading
    modelling: Modelling
    asking: Asking
    costs: Costs
    thresholds: list[str] | None
    risk: float
    out: Path
    data: Path | None

    def __post_init__(self) -> None:
        check_probability("--risk", self.risk)
        if self.asking.horizon is not None:
            checked("--horizon", self.asking.horizon)
        for name, cost in given(self.costs).items():
            checked(flag(name), cost, inclusive=True)
        targets = [
            self.out / name for name in ("plan.csv", "plan.xlsx", "assets.csv", "report.html", "groups.csv")
        ]
        check_targets(targets, [self.file, self.data, self.reading.failures])
        check_targets([self.out / "fit.nc"], [])

    @cached_property
    def threshold(self) -> inputs.Threshold:
        """The threshold, parsed."""
        return inputs.Threshold.parse(self.thresholds)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keywords of a plan that depend on the process."""
        conditions = {}
        for text in self.asking.at or ():
            name, _, value = (part.strip() for part in text.partition("="))
            if not (name and value):
                raise DataError(f"--at takes column=value, such as --at celsius=50, not {text!r}.")
            conditions[name] = value
        options = {"conditions": conditions, "passage": self.asking.passage}
        return {name: value for name, value in options.items() if value}

    def check_suits(self, data: Fleet | FailureHistory, fitted: bool) -> None:
        """Refuse what does not apply to these data, before any long work."""
        wear_costs = given(self.costs, *_REPAIR_COSTS)
        if not isinstance(data, Fleet):
            others = [
                name for name, used in (("threshold", self.thresholds), ("risk", self.risk != 0.05)) if used
            ]
            inputs.refuse([*wear_costs, *given(self.asking, "horizon"), *others], "with a failure log")
            return
        inputs.refuse([name for name in _REPAIR_COSTS if name in given(self.costs)], "with readings of wear")
        if wear_costs and (missing := [flag(name) for name in _NEEDED_COSTS if name not in wear_costs]):
            raise DataError(f"A cheapest policy needs more costs. Give {' and '.join(missing)}.")
        if not (fitted or self.thresholds or data.failures is not None):
            raise DataError(inputs.need_of_threshold(self.file, self.reading))


def run(request: Request) -> None:
    """Fit or load, plan, print and write."""
    fit, choice = (_loaded(request), None) if is_fit_file(request.file) else _fitted(request)
    later = request.data, request.reading if is_fit_file(request.file) else Reading()
    if isinstance(fit, WearFit):
        contents = plan_wear(request, fit, choice, inputs.later_readings(fit, *later, request.threshold))
    else:
        contents = _plan_repairs(request, fit, choice, *later)
    write_all(request.out, contents | {"fit.nc": request.file if is_fit_file(request.file) else fit})
    if "assets.csv" not in contents and (stale := request.out / "assets.csv").exists():
        note(f"Note: {stale} is from an earlier run, and is no part of this plan.")


def _fitted(request: Request) -> tuple[Fit, Choice | None]:
    modelling, threshold = request.modelling, request.threshold
    inputs.refuse(["data"] if request.data else [], "without a saved fit to plan from")
    try:
        data = inputs.read(
            request.file, request.reading, modelling.model, inputs.covariates_of(modelling), threshold
        )
    except DataError as error:
        # All that is missing is said at once, so that the next attempt can succeed.
        need = (
            ""
            if request.thresholds or request.reading.failures
            else inputs.need_of_threshold(request.file, request.reading)
        )
        raise DataError(f"{error}\n{need}" if "such as" in need else str(error)) from None
    request.check_suits(data, fitted=False)
    known = [column_of(term) for term in inputs.covariates_of(modelling)]
    for name in set(request.options.get("conditions", ())) - set(known):
        raise DataError(f"The model has no covariate {name!r} for --at to set. Name it with --covariate too.")
    model, choice = inputs.model_for(data, modelling, threshold, True, request.asking.passage)
    show(choice or "")
    note(f"Fitting: {model.describe()}.")
    return model.fit(data, **modelling.fit_options()), choice


def _loaded(request: Request) -> Fit:
    fit = load(request.file)
    inputs.refuse(given(request.modelling, "seed"), "with a saved fit, whose model is settled")
    if request.threshold.estimated:
        raise DataError(
            "A saved fit cannot estimate the threshold anew. Give a number, or none to use its own."
        )
    note(f"Loaded {request.file}: {fit.model.describe()}, fitted to {fit.data.describe()}.")
    request.check_suits(fit.data, fitted=True)
    return fit


def _plan_repairs(
    request: Request, fit: Fit, choice: Choice | None, path: Path | None, reading: Reading
) -> dict[str, Content]:
    """Print the plan for a failure log, and return its files."""
    history, costs = None, request.costs
    if path is None:
        inputs.refuse(given(reading), "with a saved fit, unless --data names new readings")
    else:
        history = later_history(fit.data, path, inputs.log_schema(reading, [], request.threshold))
        note(history.understood)
    options = {"horizon": request.asking.horizon, "history": history, **given(costs)}
    plan, page = cast(RepairModel, fit.model).plan_and_page(fit, choice, **options)
    show(_alerts(fit), plan, fit)
    return {"plan.csv": plan.table, "plan.xlsx": plan.table, "report.html": page}


def _alerts(fit: Fit) -> str:
    from bayesdeg.report.sections import alerts

    return "\n".join(alerts(fit))


def plan_wear(request: Request, fit: WearFit, choice: Choice | None, new: Fleet | None) -> dict[str, Content]:
    """Print a fleet's plan, and return its files."""
    from bayesdeg.report import schedule, wear

    threshold, horizon = request.threshold.column or request.threshold.value, request.asking.horizon
    options = request.options
    note(wear.failure_terms(fit.forecast(threshold, new, **options)))
    usage, as_of, assets = request.asking.usage, request.asking.as_of, None
    plan = plan_schedule(fit, threshold, request.risk, fleet=new, usage=usage, as_of=as_of, **options)
    lines, extra, policy = wear.summary(fit, plan, threshold, horizon, fleet=new, **options), [], ""
    if (new or fit.data).schema.asset is not None:
        assets = plan_assets(fit, threshold, request.risk, fleet=new, usage=usage, **options)
        lines = [*schedule.asset_lines(assets), *lines]
    if costs := given(request.costs):
        from bayesdeg.report.costs import sections

        best = fit.model.cheapest_policy(fit, threshold, **costs, conditions=options.get("conditions"))
        extra, policy = sections(best), str(best)
    page = wear.report(
        fit, plan, threshold, fleet=new, choice=choice, lead=lines, extra=extra, assets=assets, **options
    )
    ranked = by_urgency(plan)
    left_out = ["warning", "rate_lower", "rate_upper", *schedule.RULE]
    tables = [as_text(ranked.drop(columns=left_out, errors="ignore"), rest=", in plan.csv")]
    files: dict[str, Content] = {"plan.csv": ranked, "plan.xlsx": ranked, "report.html": page}
    if assets is not None:
        files["assets.csv"] = assets
        shown = as_text(assets.drop(columns="warning", errors="ignore"), rest=", in assets.csv", days=True)
        tables += [shown, ASSUMPTION]
    if (months := schedule.months(plan)) is not None:
        tables.append(as_text(months))
    verdict = "" if not fit.diagnose().ok else fit.diagnose().verdict
    show(fit, verdict, *tables, "\n".join([*lines, *schedule.rule_lines(plan)]), policy, _alerts(fit))
    return files
