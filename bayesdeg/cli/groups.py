"""``bayesdeg plan --by``."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import pandas as pd

from bayesdeg.cli import inputs
from bayesdeg.cli.options import given
from bayesdeg.cli.outputs import write_all
from bayesdeg.cli.plan import Request
from bayesdeg.cli.terminal import note, show
from bayesdeg.errors import DataError
from bayesdeg.inference.loading import is_fit_file
from bayesdeg.inference.selection import make_model
from bayesdeg.io.reading import table_in
from bayesdeg.planning.assets import ASSUMPTION, plan_assets
from bayesdeg.planning.groups import plan_by_group
from bayesdeg.report.decision import by_urgency, decision
from bayesdeg.report.text import as_text

_FOR_FLEET = (
    "covariates",
    "direction",
    "initial_level",
    "start_time",
    "maintenance",
    "resets_age",
    "threshold",
    "words",
    "repeats",
    "asset",
    "date",
)


def run(request: Request, by: list[str], workers: int | None, scheduler: str | None) -> None:
    """Plan each group apart. If any has no plan, the others are written and the status is 1."""
    from bayesdeg.report import schedule
    from bayesdeg.report.groups import report
    from bayesdeg.report.sections import PLUG_IN

    reading, modelling, threshold = request.reading, request.modelling, request.threshold
    others = {"data": request.data, "failures": reading.failures, "horizon": request.asking.horizon}
    inputs.refuse([*given(request.costs), *(name for name, value in others.items() if value)], "with --by")
    inputs.refuse(["workers"] * bool(workers and scheduler), "with --scheduler")
    if is_fit_file(request.file) or inputs.is_for_logs(modelling.model):
        raise DataError("--by needs a file of wear readings, not a saved fit or a failure log.")
    if threshold.value is None and threshold.column is None:
        raise DataError(
            "Give the limit with --threshold: a number, or a column if it differs between groups."
        )
    frame, schema = table_in(
        request.file, inputs.wear_schema(reading, inputs.covariates_of(modelling), threshold), groups=by
    )
    if schema.asset is not None and (frame.groupby(schema.asset)[by].nunique() > 1).any(axis=None):
        raise DataError("Some assets have points in several groups. Leave out --by, or --asset.")
    note(frame.attrs["understood"])
    options = {name: value for name in _FOR_FLEET if (value := getattr(schema, name)) is not None}
    wanted = inputs.settings(modelling, threshold, False, request.asking.passage)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) if workers else None
    with pool or nullcontext():
        result = plan_by_group(
            make_model("auto", **wanted)
            if inputs.is_automatic(modelling, wanted)
            else {"kind": modelling.model, **wanted},
            frame,
            by,
            threshold.value,
            request.risk,
            executor=pool or scheduler,
            folder=request.out / "fits",
            random_seed=modelling.seed,
            fleet_options=options,
            fit_options={k: v for k, v in modelling.fit_options().items() if k != "random_seed"},
            **given(request.asking, "at", "passage"),
            **request.options,
        )
    if result.plan.empty:
        raise DataError(f"No group has a plan. The first: {next(iter(result.errors.values()))}")
    plan = by_urgency(result.plan)
    lines = schedule.overdue_lines(plan) + decision(plan, request.risk, next(iter(result.fits.values())).data)
    page = report(result, request.risk)
    files = {"plan.csv": plan, "plan.xlsx": plan, "groups.csv": result.table, "report.html": page}
    if reading.asset is not None:
        asked = {"usage": request.asking.usage, **request.options}
        fits = {group: fit for group, fit in result.fits.items() if group not in result.errors}
        assets = {
            group: plan_assets(fit, threshold.value, request.risk, **asked) for group, fit in fits.items()
        }
        files["assets.csv"] = ranked = pd.concat(assets, names=by).sort_values("due", kind="stable")
        lines = [*schedule.asset_lines(ranked), ASSUMPTION, *lines]
    table = as_text(
        plan.drop(columns=["rate_lower", "rate_upper", *schedule.RULE], errors="ignore"), rest=", in plan.csv"
    )
    show(result, table, "\n".join(lines), PLUG_IN * (modelling.method != "bayes"))
    write_all(request.out, files)
    if result.errors:
        raise SystemExit(1)
