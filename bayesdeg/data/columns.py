"""Typed columns out of a user's table, with errors that name the row."""

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayesdeg.data.schema import Words
from bayesdeg.data.words import VOCABULARY, meanings, phrase
from bayesdeg.errors import DataError, DataWarning
from bayesdeg.numerics.compiled import Array, Indices, Mask

FRAME = "the table"
DAY = pd.Timedelta(days=1)
_DATE_TEXT = r"\s*(?:\d{1,4}[-/. ]\w{1,9}[-/. ]|[A-Za-z]{3,9} \d{1,2},? )\d{2}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more


def announce(notes: Iterable[str]) -> None:
    """Raise each note as a `DataWarning`."""
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)


def find_labels(known: pd.Index, wanted: Iterable[Hashable]) -> Indices:
    """The position among the known labels of each wanted one, or -1. The labels 1, 1.0 and "1" are one."""
    texts, asked = known.map(str).astype(str), pd.Index([str(label) for label in wanted], dtype=str)
    found = texts.get_indexer(asked)
    if (found < 0).any():
        plain, loose = (
            labels.str.strip().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True) for labels in (texts, asked)
        )
        free = np.flatnonzero(~plain.duplicated(keep=False) & ~texts.isin(asked))
        found = np.where(found < 0, np.r_[free, -1][plain[free].get_indexer(loose)], found)
    return found


class Columns:
    """A table and the name of its source. Rows are named by the table's index."""

    def __init__(self, frame: pd.DataFrame, source: str = FRAME) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file, use a reader."
            )
        self.frame, self.source = frame, source
        #: How the words in its columns of yes and no were taken.
        self.understood: list[str] = []
        numbered = pd.api.types.is_integer_dtype(frame.index)
        self.rows: Indices = frame.index.to_numpy(np.int64) if numbered else np.arange(len(frame))

    def __getitem__(self, name: Hashable) -> pd.Series:
        if name not in self.frame.columns:
            others = listed(map(repr, self.frame.columns), 12)
            remedy = f"Add it, or name one of {others}." if others else "Add it."
            raise DataError(f"{self.source} has no column {name!r}. {remedy}")
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"{self.source} has two columns called {name!r}. Rename one.")
        return column

    def refuse(self, bad: Mask, name: Hashable, problem: str, remedy: str) -> None:
        """Raise for the first bad row, if any. ``{}`` in ``problem`` stands for the cell."""
        if bad.any():
            at = np.flatnonzero(bad)
            cell = self[name].iloc[at[0]]
            shown = repr(cell[:40]) if isinstance(cell, str) else str(cell)
            rows = pd.unique(self.rows[at])  # A row of a wide file holds many readings.
            others = f" (also rows {listed(rows[1:])})" if len(rows) > 1 else ""
            raise DataError(
                f"{self.source}, row {self.rows[at[0]]}, column {name!r}: "
                f"{problem.replace('{}', shown)}{others}. {remedy}"
            )

    def numbers(self, name: Hashable) -> Array:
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

    def times(self, name: Hashable, origin: pd.Timestamp | None = None) -> tuple[Array, pd.Timestamp | None]:
        """A column of times as floats. Dates become days since ``origin``, by default the earliest."""
        column = self[name]
        if column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime"):
            column = pd.to_datetime(column)
        if column.dtype.kind == "m":
            return (column / DAY).to_numpy(float, na_value=np.nan), None
        if column.dtype.kind == "O":
            dated = column.astype(str).str.match(_DATE_TEXT).to_numpy(bool)
            if 2 * dated.sum() > column.notna().sum():
                remedy = (
                    "Convert the column with pd.to_datetime, or read the file with a reader: bd.read_fleet."
                )
                self.refuse(dated, name, "{} is a date held as text", remedy)
        if column.dtype.kind != "M":
            return self.numbers(name), None
        if column.dt.tz is not None:
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        origin = column.min() if origin is None else origin
        return ((column - origin) / DAY).to_numpy(float, na_value=np.nan), origin

    def flags(self, name: Hashable, role: str, words: Words | None = None) -> Mask:
        """A column of yes and no, as an "event" or as "maintenance". An empty cell is no."""
        codes, cells = pd.factorize(self[name].astype(object).fillna(""))
        known, what = meanings(role, words), VOCABULARY[role][0]
        found = {str(cell): known.get(phrase(cell)) for cell in cells}
        meaning = np.array([found[str(cell)] for cell in cells], dtype=object)[codes]
        if unclear := [cell for cell, yes in found.items() if yes is None]:
            remedy = (
                f"Say whether each of {listed(map(repr, unclear), 8)} means {what}, as in "
                f'words={{{unclear[0]!r}: False}} (--means "{unclear[0]}=no"), or write 1 and 0.'
            )
            self.refuse(pd.isna(meaning), name, "{} is neither yes nor no", remedy)
        if any(phrase(cell) not in ("", "0", "1", "true", "false") for cell in found):
            yes, no = (
                listed((repr(cell) for cell in found if cell and found[cell] is side), 12) or "nothing"
                for side in (True, False)
            )
            self.understood.append(f"In column {name!r}, taken as {what}: {yes}. Taken as none: {no}.")
        return meaning.astype(bool)

    def events(self, name: Hashable, words: Words | None, otherwise: str) -> Mask:
        """Which rows are failures: all, without a column. ``otherwise`` says what the other rows are."""
        if name is None:
            return np.ones(len(self.frame), dtype=bool)
        remedy = f"Write 1 for a failure and 0 for {otherwise}."
        self.refuse(self[name].isna().to_numpy(), name, "the event is missing", remedy)
        return self.flags(name, "event", words)

    def clock(self, name: Hashable, needed: Mask | bool = True) -> tuple[Array, pd.Timestamp | None]:
        """`times` for a column that no needed row may leave empty."""
        times, origin = self.times(name)
        self.refuse(needed & np.isnan(times), name, "the time is missing", "Give it, or remove the row.")
        return times, origin

    def others(
        self, names: Iterable[Hashable] | None, taken: Iterable[Hashable], at: Indices
    ) -> pd.DataFrame:
        """Some rows of the named columns; by default, of all that are not taken."""
        if names is None:
            names = self.frame.columns.drop_duplicates(keep=False).difference(list(taken), sort=False)
        return pd.DataFrame({str(name): self[name].iloc[at].reset_index(drop=True) for name in names})

    def units(self, name: Hashable, needed: Mask | bool = True) -> tuple[Indices, pd.Index]:
        """Unit numbers by row (-1 where empty) and the units' labels, in natural order."""
        if name is None or name is False:
            return np.zeros(len(self.frame), dtype=np.int64), pd.Index(["1"], name="unit")
        if isinstance(name, tuple):
            return self._joined_units(name, needed)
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

    def _joined_units(self, names: tuple[Hashable, ...], needed: Mask | bool) -> tuple[Indices, pd.Index]:
        parts = [self.units(name, needed) for name in names]
        rows, codes = np.unique(np.column_stack([codes for codes, _ in parts]), axis=0, return_inverse=True)
        whole = (rows >= 0).all(axis=1)
        texts = (labels.map(lambda x: f"{x:.15g}" if isinstance(x, float) else str(x)) for _, labels in parts)
        labels = pd.Index(
            map(
                "/".join, zip(*(text[at] for text, at in zip(texts, rows[whole].T, strict=True)), strict=True)
            )
        )
        if labels.has_duplicates:
            raise DataError(
                f"{self.source}: two units join to {labels[labels.duplicated()][0]!r}. Rename one."
            )
        return np.where(whole, np.cumsum(whole) - 1, -1)[codes], labels.rename("unit")
