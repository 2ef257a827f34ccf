"""How long `read_fleet` takes, beside `pandas.read_csv` on the same simulated file."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd


def simulated(rows: int) -> pd.DataFrame:
    wear = np.random.default_rng(1).gamma(2, 0.25, (rows // 50, 50)).cumsum(axis=1)
    units = np.repeat([f"U{number:05}" for number in range(rows // 50)], 50)
    return pd.DataFrame({"unit": units, "time": np.arange(rows) % 50 * 100, "value": wear.ravel().round(6)})


def seconds(work: Callable[[], object]) -> float:
    runs = []
    for _ in range(2):
        start = time.perf_counter()
        work()
        runs.append(time.perf_counter() - start)
    return min(runs)


def main() -> None:
    warnings.simplefilter("ignore", bd.DataWarning)
    print(f"{'file':32}{'100,000 rows':>14}{'1,000,000 rows':>16}{'growth':>8}{'x pandas':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wear"
        for name in ("CSV", "UTF-16, decimal commas, dates", "Parquet"):
            taken = []
            for rows in (100_000, 1_000_000):
                frame, plain = simulated(rows), partial(pd.read_csv, path)
                if name == "CSV":
                    frame.to_csv(path, index=False)
                elif name == "Parquet":
                    frame.to_parquet(path)
                    plain = partial(pd.read_parquet, path)
                else:
                    dates = pd.date_range("2020-01-01", periods=50, freq="10D").strftime("%d.%m.%Y")
                    options = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
                    frame.assign(time=np.tile(dates, rows // 50)).to_csv(path, index=False, **options)
                    plain = partial(pd.read_csv, path, **options)
                taken.append(seconds(partial(bd.read_fleet, path)))
            ratio = taken[1] / seconds(plain)
            print(f"{name:32}{taken[0]:13.2f}s{taken[1]:15.2f}s{taken[1] / taken[0]:8.1f}{ratio:10.1f}")


if __name__ == "__main__":
    main()
