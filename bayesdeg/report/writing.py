"""Writing a report from Python."""

from os import PathLike
from typing import Any

import pandas as pd

from bayesdeg.data.output import replacing
from bayesdeg.errors import DataError
from bayesdeg.planning.backtesting import Backtest
from bayesdeg.planning.interventions import plan_interventions
from bayesdeg.planning.repairable import plan_repairs
from bayesdeg.report import backtest, repairable, wear


def write_report(
    subject: Any, path: str | PathLike[str], threshold: Any = None, risk: float = 0.05, **options: Any
) -> None:
    """Write the self-contained HTML report that the command line writes.

    Parameters
    ----------
    subject : Fit or Backtest
        A fit is planned from first.
    path : str or path
        The file. An earlier one is replaced only once the new one is whole.
    threshold, risk, **options
        As in `plan_interventions`; for a failure log, the options of `plan_repairs`.
    """
    if isinstance(subject, Backtest):
        page = backtest.report(subject)
    elif not hasattr(subject, "diagnose"):
        given = "a plan" if isinstance(subject, pd.DataFrame) else type(subject).__name__
        raise DataError(f"write_report takes a fit or a backtest, not {given}.")
    elif subject.model.kind == "geometric":
        page = repairable.report(subject, plan_repairs(subject, **options))
    else:
        plan = plan_interventions(subject, threshold, risk, **options)
        rest = {name: value for name, value in options.items() if name not in ("interval", "progressbar")}
        page = wear.report(subject, plan, threshold, **rest)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
