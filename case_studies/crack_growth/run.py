"""Fatigue cracks in Alloy-A (real data: Lu and Meeker 1993). README.md tells the story."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesdeg as bd

HERE, CUT, LIMIT = Path(__file__).parent, 0.08, 1.6 / 0.9
CRACKS = bd.load_dataset("alloy_a").to_frame().rename(columns={"million_cycles": "time"})


def scaled(length: pd.Series | float, power: float) -> pd.Series | float:
    """The scale on which a crack that grows as length^(1 + power) grows steadily; -1 leaves it as it is."""
    return (1 - length**-power) / power if power else np.log(length)


def fleet(power: float, until: float = np.inf) -> bd.Fleet:
    frame = CRACKS[CRACKS["time"] <= until]
    return bd.Fleet.from_frame(frame.assign(value=scaled(frame["relative_length"], power)))


def choose_scale() -> pd.DataFrame:
    """The best model on each scale, by the BIC of the early readings as lengths."""
    lengths, rows = CRACKS.query("0 < time <= @CUT")["relative_length"], {}
    for power in (-1, 0, 0.5, 1, 1.5, 2):
        table = bd.choose_model(fleet(power, CUT)).table
        # The slope of the change of scale turns each density into one of the length itself.
        rows[power] = (table.index[0], table["bic"].iloc[0] + 2 * (1 + power) * np.log(lengths).sum())
    return pd.DataFrame.from_dict(rows, orient="index", columns=["model", "bic"]).rename_axis("power")


def main() -> None:
    scales = choose_scale()
    power = scales["bic"].idxmin()
    print(scales.round(1).to_string(), end="\n\n")
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    for ax, each, title in zip(figure.subplots(1, 2), (-1, power), ("length", "Paris scale"), strict=True):
        model = bd.choose_model(fleet(each, CUT)).model
        result = bd.backtest(model, fleet(each), scaled(LIMIT, each), cut=CUT, random_seed=1)
        fit = result.fits["posterior"]
        print(f"== On the {title}", fit, fit.diagnose().verdict, result, "", sep="\n")
        bd.plot_outcomes(result, ax=ax).set(xlabel=f"million cycles, planned on the {title}")
        ax.legend(frameon=False, loc="upper right")
    figure.savefig(HERE / "outcomes.png", dpi=80)

    whole = fleet(power)
    fit = bd.choose_model(whole).model.fit(whole, random_seed=1)
    plan = bd.plan_interventions(fit, scaled(LIMIT, power))
    print("== All readings", fit.model.describe(), fit.diagnose().verdict, sep="\n")
    print(fit.compare_mle(scaled(LIMIT, power)), plan.query("status == 'ok'")["due"].round(4), sep="\n")
    print(
        f"5% of new specimens fail by {bd.lifetime(fit, scaled(LIMIT, power)).ppf(0.05):.4f} million cycles."
    )
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plot_paths(fleet(-1), LIMIT - 1, ax=left).set(xlabel="million cycles", ylabel="relative growth")
    bd.plot_paths(whole, scaled(LIMIT, power), ax=right).set(xlabel="million cycles", ylabel="Paris scale")
    figure.savefig(HERE / "paths.png", dpi=80)


if __name__ == "__main__":
    main()
