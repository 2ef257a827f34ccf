"""``bayesdeg demo``."""

from pathlib import Path

from bayesdeg.cli.outputs import check_targets, write_all
from bayesdeg.cli.terminal import note, show
from bayesdeg.data.datasets import load_dataset
from bayesdeg.inference.selection import choose_model
from bayesdeg.planning.backtesting import backtest, cut_fleet
from bayesdeg.planning.interventions import plan_interventions
from bayesdeg.report import wear
from bayesdeg.report.backtest import outcome_section, tallies
from bayesdeg.report.decision import by_urgency, decision
from bayesdeg.report.sections import alerts
from bayesdeg.report.text import as_text

CUT, RISK, THRESHOLD = 0.08, 0.05, 1.6 / 0.9


def run(out: Path) -> None:
    """Plan for the Alloy-A specimens from their early readings, and set the plan against the later ones."""
    check_targets([out / "plan.csv"], [])
    fleet = load_dataset("alloy_a")
    show(
        f"{fleet.source}: {fleet.n_units} specimens.\nA specimen fails when its crack is {THRESHOLD:.3f} times as "
        f"long as at the start.\nWe plan from the readings up to {CUT} million cycles, then look at the rest."
    )
    choice = choose_model(fleet.select(cut_fleet(fleet, CUT)))
    show(choice)
    note("Sampling the posterior.")
    result = backtest(choice.model, fleet, THRESHOLD, RISK, cut=CUT, random_seed=1)
    fit, outcomes = result.fits["posterior"], result.outcomes.loc["posterior"]  # type: ignore[union-attr]
    plan = plan_interventions(fit, THRESHOLD, RISK)
    table = by_urgency(plan)[["level", "due", "rul_median"]].join(outcomes.drop(columns="due"))
    show(
        fit,
        "\n".join(alerts(fit)) or fit.diagnose().verdict,
        "\n".join(decision(plan, RISK, fleet.time_name)),
    )
    show("What really happened:", as_text(table), "\n".join(tallies(result)))
    page = wear.report(fit, plan, THRESHOLD, choice=choice, extra=[outcome_section(result)])
    write_all(
        out, {"plan.csv": by_urgency(plan), "outcomes.csv": outcomes, "report.html": page, "fit.nc": fit}
    )
