from pathlib import Path

import pandas as pd
import pytest

import bayesdeg as bd
from case_studies.wear_with_recoveries.run import simulated_cells


@pytest.mark.parametrize("model", ["perturbed", "wiener"])
@pytest.mark.filterwarnings("ignore::bayesdeg.MisfitWarning")
def test_a_plan_counts_either_passage_as_the_failure(run, model):
    simulated_cells().query("week <= 20").to_csv("cells.csv", index=False)
    columns = "--unit cell --time week --value capacity_lost"
    result = run(
        f"plan cells.csv {columns} --model {model} --method mle --threshold 10 --passage last --out out"
    )
    assert result.status == 0, result.err
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "when it passes the limit for good" in page
    last = pd.read_csv("out/plan.csv", index_col="unit")["time_to_intervention"]
    first = bd.plan_interventions(bd.load("out/fit.nc"), 10, passage="first")["time_to_intervention"]
    assert (first[last.index] < last).tolist() == (last > 0).tolist()


def test_the_plot_of_passages_needs_a_working_unit_that_can_recover():
    fleet = bd.Fleet.from_frame(simulated_cells(), "cell", "week", "capacity_lost")
    process = bd.PerturbedProcess(None, 0.6, 0.25)
    first, last, _ = bd.plot_passages(process, "C06", 20, fleet=fleet).lines
    assert (first.get_ydata() > last.get_ydata()).all()
    assert last.get_ydata()[-1] == pytest.approx(52.5)
    for subject, unit, message in ((process, "C24", "no working unit"), (fleet, "C06", "two passages")):
        with pytest.raises(bd.DataError, match=message):
            bd.plot_passages(subject, unit, 20, fleet=fleet)
