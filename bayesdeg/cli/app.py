"""The commands and their help. Their work is imported only when one runs, so that help is instant."""

import gc
import sys
import textwrap
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import bayesdeg
from bayesdeg.cli.options import (
    HEADINGS,
    Asking,
    Costs,
    Modelling,
    Reading,
    group_option,
    main_option,
    plan_option,
    with_groups,
)
from bayesdeg.cli.terminal import talking
from bayesdeg.errors import DataError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

_File = Annotated[
    Path, Argument(help="Readings, failure times or a failure log, as CSV, a workbook or Parquet.")
]
_Threshold = Annotated[
    list[str] | None,
    main_option(
        "The reading at which a unit counts as failed: a number, or a column with each unit's own limit. "
        "For two indicators give two numbers, as in 0.9,0.75. With failure times, 'unknown' or 'random' "
        "estimates it.",
        metavar="LIMIT",
    ),
]
_Risk = Annotated[
    float,
    main_option("The accepted probability that a unit fails before it is due; 0.05 by default.", metavar="P"),
]

_FIT_EXAMPLES = """\
Fit a linear gamma process:
  bayesdeg fit wear.csv

Fit a power law with random effects by maximum likelihood, and print JSON:
  bayesdeg fit wear.csv --shape power --unit-effects --method mle --json

Choose a model by BIC, and save the fit for later plans:
  bayesdeg fit wear.csv --choose --threshold 10 --save fit.nc"""

_PLAN_EXAMPLES = """\
Plan for units that fail at a reading of 10:
  bayesdeg plan wear.csv --threshold 10 --out plan

Plan for pipe circuits, where each location has its own minimum thickness:
  bayesdeg plan pipes.csv --unit Circuit --unit CML --threshold T-min \\
      --asset Circuit

Plan again from a saved fit, with new readings and a lower risk:
  bayesdeg plan plan/fit.nc --data new.csv --risk 0.01 --out stricter"""

_BACKTEST_EXAMPLES = """\
Fit the first 60% of each unit's readings, and forecast the rest:
  bayesdeg backtest wear.csv --threshold 10 --out check

Repeat the test at four times in the fleet's history:
  bayesdeg backtest wear.csv --threshold 10 --rolling 4

Test plans for units that the fit has never seen:
  bayesdeg backtest wear.csv --threshold 10 --folds 5"""


class _Command(TyperCommand):
    """A command whose help groups its options, and which refuses an option that is given twice."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", *HEADINGS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                default = "Arguments" if parameter.param_type_name == "argument" else HEADINGS[0]
                groups[getattr(parameter, "rich_help_panel", None) or default].append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        # The lines are written as they are, as wrapping would break the commands.
        if self.epilog:
            with formatter.section("Examples"):
                formatter.write(textwrap.indent(self.epilog, "  "))

    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        options = {flag: p for p in self.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-"}
        seen: dict[str | None, str] = {}
        words = iter(args)
        for word in words:
            flag, sign, value = word.partition("=")
            if (option := options.get(flag)) is not None:
                value = flag if getattr(option, "is_flag", False) else value if sign else next(words, "")
                if seen.setdefault(option.name, value) != value and not option.multiple:
                    ctx.fail(f"{flag} is given twice, as {seen[option.name]} and as {value}. Give one.")
        return super().parse_args(ctx, args)


def _version(asked: bool) -> None:
    if asked:
        print(f"bayesdeg {bayesdeg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Turn inspection readings or failure logs into a maintenance plan with a stated risk.

    Start with 'bayesdeg demo', or with 'bayesdeg plan FILE --threshold LIMIT' on your own data.
    """


@app.command(cls=_Command)
def demo(
    out: Annotated[Path, Option(help="The folder for the plan and the report.")] = Path("bayesdeg-demo"),
) -> None:
    """Run a worked example on real fatigue cracks.

    It plans from the early readings, and then compares the plan with what happened.
    """
    with talking():
        from bayesdeg.cli.demo import run

        run(out)


@app.command(cls=_Command, epilog=_FIT_EXAMPLES)
@with_groups
def fit(
    file: _File,
    reading: Reading,
    modelling: Modelling,
    threshold: _Threshold = None,
    choose: Annotated[
        bool, Option("--choose", help="Choose the model by BIC, within the options given.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    save: Annotated[
        Path | None, Option(help="Save the fit to this file, to plan from later.", metavar="FILE")
    ] = None,
) -> None:
    """Fit one model, and print its parameters and diagnostics.

    For readings of one indicator, the default is a linear gamma process without random effects.
    """
    with talking():
        from bayesdeg.cli.fit import run

        run(file, reading, modelling, threshold, choose, as_json, save)


@app.command(cls=_Command, epilog=_PLAN_EXAMPLES)
@with_groups
def plan(
    file: Annotated[
        Path, Argument(help="Readings or a failure log (CSV, a workbook or Parquet), or a saved fit.")
    ],
    reading: Reading,
    modelling: Modelling,
    asking: Asking,
    costs: Costs,
    threshold: _Threshold = None,
    risk: _Risk = 0.05,
    out: Annotated[
        Path,
        main_option("The folder for the plan and its report; bayesdeg-plan by default.", metavar="FOLDER"),
    ] = Path("bayesdeg-plan"),
    data: Annotated[
        Path | None, plan_option("With a saved fit: new readings to plan for.", metavar="FILE")
    ] = None,
    by: Annotated[
        list[str] | None,
        group_option("Fit and plan each group separately. Can be repeated.", metavar="COLUMN"),
    ] = None,
    workers: Annotated[
        int | None, group_option("With --by: the number of processes to run.", min=1, metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, group_option("With --by: run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Say when each unit is due for maintenance or replacement.

    A unit is due when its probability of having failed reaches the risk. Most files need only --threshold.
    Unless you name a model or a setting of one, several models are fitted, and weighted by how well they
    forecast your readings.
    """
    with talking():
        from bayesdeg.cli import plan

        request = plan.Request(file, reading, modelling, asking, costs, threshold, risk, out, data)
        if by:
            from bayesdeg.cli import groups

            groups.run(request, by, workers, scheduler)
        elif workers or scheduler:
            raise DataError("--workers and --scheduler run groups in parallel. Name the groups with --by.")
        else:
            plan.run(request)


@app.command(cls=_Command, epilog=_BACKTEST_EXAMPLES)
@with_groups
def backtest(
    file: _File,
    reading: Reading,
    modelling: Modelling,
    threshold: _Threshold = None,
    risk: _Risk = 0.05,
    cut: Annotated[
        str | None, main_option("Fit the readings up to this time or date.", metavar="TIME")
    ] = None,
    keep: Annotated[
        float, main_option("Or fit this fraction of each unit's readings; 0.6 by default.", metavar="P")
    ] = 0.6,
    rolling: Annotated[
        int | None, main_option("Or cut the history at N times, and refit at each.", min=1, metavar="N")
    ] = None,
    folds: Annotated[
        int | None, main_option("Or hold out whole units, in N groups.", min=2, metavar="N")
    ] = None,
    out: Annotated[
        Path | None, main_option("Write backtest.html and the tables to this folder.", metavar="FOLDER")
    ] = None,
) -> None:
    """Test forecasts and plans against your own history.

    The model is fitted to part of the readings, and its forecasts are compared with the rest.
    """
    with talking():
        from bayesdeg.cli.backtest import run

        run(file, reading, modelling, threshold, risk, cut, keep, rolling, folds, out)


def main() -> None:
    """Run the command line."""
    eager = "xarray" not in sys.modules and tuple(map(int, version("xarray").split(".")[:2])) <= (2026, 9)
    if eager and not any(word.startswith("--scheduler") for word in sys.argv):
        # These versions import them wherever they are installed, which takes a second and serves nothing
        # here. Later ones take any entry in sys.modules for the library itself.
        for name in ("dask", "distributed", "pint"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    gc.set_threshold(200_000)  # Imports make many objects and little garbage.
    try:
        app(prog_name="bayesdeg")
    finally:
        gc.freeze()  # Otherwise Python would search them all once more as it exits.
