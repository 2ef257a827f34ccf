"""Typed columns out of a user's table, with errors that name the row."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.errors import DataError, DataWarning
from bayesdeg.numerics.compiled import Array, Indices

FRAME = "the table"
DAY = pd.Timedelta(days=1)

_NO = (
    r"|0|0\.0|no?|false|none|nan|n/?a|-|ok|inspect.*|reading|"
    r"(right.?)?censored|right|suspen.*|running|working|end"
)
_YES = r"1|1\.0|y|yes|x|true|(repair|replac|maint|overhaul|renew|tamp|servic|fail).*"


def listed(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more


def announce(notes: Iterable[str]) -> None:
    """Raise each note as a `DataWarning`."""
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)


class Columns:
    """A table and the name of its source. Rows are named by the table's index."""

    def __init__(self, frame: pd.DataFrame, source: str = FRAME) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file, use a reader."
            )
        self.frame, self.source = frame, source
        numbered = pd.api.types.is_integer_dtype(frame.index)
        self.rows: Indices = frame.index.to_numpy(np.int64) if numbered else np.arange(len(frame))

    def __getitem__(self, name: Any) -> pd.Series:
        if name not in self.frame.columns:
            raise DataError(
                f"{self.source} has no column {name!r}. Its columns are "
                f"{listed(map(repr, self.frame.columns), 12)}; name one of those."
            )
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"{self.source} has two columns called {name!r}. Rename one.")
        return column

    def refuse(self, bad: NDArray[np.bool_], name: Any, problem: str, remedy: str) -> None:
        """Raise for the first bad row, if any. ``{}`` in ``problem`` stands for the cell."""
        if bad.any():
            at = np.flatnonzero(bad)
            cell = self[name].iloc[at[0]]
            shown = repr(cell[:40]) if isinstance(cell, str) else str(cell)
            others = f" (also rows {listed(self.rows[at[1:]])})" if len(at) > 1 else ""
            raise DataError(
                f"{self.source}, row {self.rows[at[0]]}, column {name!r}: "
                f"{problem.replace('{}', shown)}{others}. {remedy}"
            )

    def numbers(self, name: Any) -> Array:
        """A column as floats, NaN where it is empty."""
        column = self[name]
        if column.dtype.kind in "mM":
            raise DataError(f"{self.source}, column {name!r} holds dates, not numbers. Name another column.")
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        bad = np.isnan(values) & column.notna().to_numpy()
        bad[bad] = (column[bad].astype(str).str.strip() != "").to_numpy()
        remedy = "Correct it, or leave the cell empty if there is no value."
        self.refuse(bad | np.isinf(values), name, "{} is not a number", remedy)
        return values

    def times(self, name: Any, origin: pd.Timestamp | None = None) -> tuple[Array, pd.Timestamp | None]:
        """A column of times as floats. Dates become days since ``origin``, by default the earliest."""
        column = self[name]
        if column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime"):
            column = pd.to_datetime(column)
        if column.dtype.kind == "m":
            return (column / DAY).to_numpy(float, na_value=np.nan), None
        if column.dtype.kind != "M":
            return self.numbers(name), None
        if column.dt.tz is not None:
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        origin = column.min() if origin is None else origin
        return ((column - origin) / DAY).to_numpy(float, na_value=np.nan), origin

    def flags(self, name: Any) -> NDArray[np.bool_]:
        """A column of yes and no; an empty cell is no."""
        codes, distinct = pd.factorize(self[name], use_na_sentinel=False)
        words = pd.Series(
            ["" if pd.isna(word) else str(word).strip().lower() for word in distinct], dtype=object
        )
        yes, no = (words.str.fullmatch(pattern).to_numpy(bool)[codes] for pattern in (_YES, _NO))
        self.refuse(~yes & ~no, name, "{} is neither yes nor no", "Write 1 for yes and 0 for no.")
        return yes

    def units(self, name: Any, needed: NDArray[np.bool_]) -> tuple[Indices, pd.Index]:
        """Unit numbers by row (-1 where empty) and the units' labels, in natural order."""
        if name is None:
            return np.zeros(len(self.frame), dtype=np.int64), pd.Index(["1"], name="unit")
        codes, labels = pd.factorize(self[name])
        self.refuse(needed & (codes < 0), name, "the unit is missing", "Fill it in on every row.")
        labels = pd.Index(np.asarray(labels))
        if labels.dtype.kind in "iuf":
            order = labels.argsort()
        else:
            # Padded digits put unit 2 before unit 10, and the order of the rows changes nothing.
            labels = labels.map(str)
            if labels.has_duplicates:
                merged, labels = pd.factorize(labels)
                codes = np.where(codes < 0, -1, merged[codes])
            padded = labels.str.replace(r"\d+", lambda digits: digits[0].zfill(20), regex=True)
            order = np.lexsort((labels.to_numpy(str), padded.to_numpy(str)))
        rank = np.empty(len(order) + 1, dtype=np.int64)
        rank[order], rank[-1] = np.arange(len(order)), -1
        return rank[codes], labels[order].rename("unit")
