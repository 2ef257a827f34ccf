"""Finding the table among titles, rows of units and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayesdeg.data.columns import listed
from bayesdeg.errors import DataError
from bayesdeg.io import names, spelling, summaries
from bayesdeg.io.grid import DATE, EMPTY, HEAD, NUMBER, TEXT, Grid
from bayesdeg.numerics.compiled import Indices


@dataclass(eq=False)
class Table:
    """A header and the rows under it.

    Attributes
    ----------
    head, body : ndarray of int
        The words of the header and of the rows, as in `Grid.cells`.
    rows, places : ndarray of int
        The file's own numbers of the rows and of the columns.
    head_row : int or None
        The row of the header, if there is one.
    passed : list of int
        Rows that are no part of the table.
    joined, measures : dict of int to str
        By place, the names that two header rows make together, and the units of measure under the header.
    """

    grid: Grid
    head: NDArray[np.int32]
    body: NDArray[np.int32]
    rows: Indices
    places: Indices
    head_row: int | None
    passed: list[int]
    joined: dict[int, str] = field(default_factory=dict)
    measures: dict[int, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        """The columns' names; "column 3" for one without."""
        words = self.grid.text(self.head)
        return [
            spelling.tidy(self.joined.get(at, word)) or f"column {at}"
            for word, at in zip(words, self.places.tolist(), strict=True)
        ]

    @cached_property
    def kinds(self) -> list[int]:
        """What each column mostly holds."""
        kinds = [self.grid.kind(column) for column in self.body.T]
        return [
            DATE if kind == TEXT and names.fit(name, "time") and self.grid.are_months(column) else kind
            for name, kind, column in zip(self.names, kinds, self.body.T, strict=True)
        ]

    def without_header(self) -> "Table":
        """The table with its first row taken as data."""
        body, rows = np.vstack([self.head, self.body]), np.r_[self.head_row, self.rows]
        return Table(self.grid, np.zeros_like(self.head), body, rows, self.places, None, self.passed)

    def find(self, name: str | int) -> int | None:
        """The column of this name in any letter case, or at this position from 1."""
        for same in (str, names.fold, lambda text: names.tokens(str(text)) or text):
            found = [at for at, own in enumerate(self.names) if same(own) == same(name)]
            if len(found) > 1:
                raise DataError(
                    f"{self.grid.source} has {len(found)} columns called {name!r}. Rename all but one."
                )
            if found:
                return found[0]
        if str(name).isdecimal() and int(name) in self.places:
            return int(np.flatnonzero(self.places == int(name))[0])
        return None

    def column(self, name: str | int, keyword: str) -> int:
        """The column that the user named."""
        at = self.find(name)
        if at is None:
            raise DataError(
                f"{self.grid.source} has no column {name!r}. Give {option(keyword)} one of its columns: "
                f"{listed(map(repr, self.names), 12)}."
            )
        return at

    def distinct(self, column: int) -> int:
        """How many different cells a column has."""
        return int(np.count_nonzero(np.bincount(self.body[:, column])[1:]))


def option(keyword: str) -> str:
    """A keyword with its flag, for messages."""
    flag = "covariate" if keyword == "covariates" else keyword.replace("_", "-")
    return f"{keyword}= (--{flag})"


def find_table(grid: Grid, named: Sequence[str] = ()) -> Table:
    """The table in a grid. ``named`` are the columns that the user asked for."""
    at = _header_row(grid, {names.fold(name) for name in named})
    head, body, rows = grid.cells[at], grid.cells[at + 1 :], grid.rows[at + 1 :]
    kinds = grid.kinds[body]
    holds_data = (kinds >= NUMBER).any(axis=1)
    if not holds_data.any():
        raise DataError(
            f"{grid.source} has no rows of numbers under row {grid.rows[at]}. It needs a header, then the "
            "data, separated by commas, semicolons, tabs or spaces."
        )
    position, filled = np.arange(len(body)), (kinds != EMPTY).sum(axis=1)
    data = np.flatnonzero(holds_data)
    measures = position < min(data[0], 3)
    # A lone cell in a column of names may be a unit without readings, which the fleet reports itself.
    remarks = ~holds_data & (filled == 1) & (kinds[:, 0] == TEXT) & (position > data[-1])
    if grid.separator == " ":
        remarks |= position > data[-1]
    again = (body == head).all(axis=1) & (grid.kinds[head] == TEXT).any()
    keep = ~(measures | remarks | again)
    for row in np.flatnonzero((measures | remarks) & ~again):
        words = [at for at in np.flatnonzero(kinds[row] == TEXT) if (kinds[data, at] == TEXT).mean() > 0.5]
        # A row with the data's own labels is data whose numbers are spoilt, and must not be lost.
        keep[row] = any(body[row, at] in body[data, at] for at in words)
        if measures[row] and words and not keep[row]:
            grid.notes.append(
                f"{grid.source}, row {rows[row]} ({listed(grid.text(body[row][body[row] != 0]))}) has no "
                "number, and is passed over as part of the header. If it is data, correct it."
            )
    for last in np.flatnonzero(keep)[:0:-1][:6]:  # Totals and means under the data.
        label = body[last][body[last] != 0][:1]
        if not summaries.is_summary(grid.text(label)[0]) or (body == label).sum() > 1:
            break
        keep[last] = False
    under = body[measures & ~keep & ~again]
    keep[keep] = ~summaries.subtotals(grid, body[keep])
    passed = [*grid.rows[:at].tolist(), *rows[~keep].tolist()]
    body, rows = body[keep], rows[keep]
    _refuse_ragged(grid, at, body, rows)
    used = (head != 0) | body.any(axis=0)
    joined, stated = _joined_names(grid, head, under, body), _measures(grid, under)
    places = np.flatnonzero(used) + 1
    return Table(grid, head[used], body[:, used], rows, places, int(grid.rows[at]), passed, joined, stated)


def _joined_names(
    grid: Grid, head: NDArray[np.int32], under: NDArray[np.int32], body: NDArray[np.int32]
) -> dict[int, str]:
    """By place, names for the columns that share a heading and are told apart in the rows ``under`` it.

    A merged heading is stored in its first column alone, or else repeated in each.
    """
    own = (under != 0) & (under != head)
    spans: list[list[int]] = []
    for at in np.flatnonzero(own.any(axis=0) & body.any(axis=0) if own.any() else []).tolist():
        span = spans[-1] if spans and spans[-1][-1] == at - 1 else []
        if span and head[at] in (0, head[span[0]]) and grid.kind(body[:, at]) == grid.kind(body[:, at - 1]):
            span.append(at)
        elif grid.kinds[head[at]] == TEXT:
            spans.append([at])
    joined = {}
    for span in (span for span in spans if span[1:]):
        heading, *measure = re.split(r"(?<=.)(?=[(\[])", grid.text(head[span[:1]])[0], maxsplit=1)
        for at in span:
            joined[at + 1] = " ".join([heading, *grid.text(under[own[:, at], at]), *measure])
    return joined


def _measures(grid: Grid, under: NDArray[np.int32]) -> dict[int, str]:
    """By place, the units of measure in the rows under the header, as "mm" or as "Left (mm)"."""
    found = {}
    for row in under:
        words = [spelling.bracketed(word) or word for word in grid.text(row)]
        for at in np.flatnonzero(spelling.matches(pa.array(words), spelling.MEASURES)).tolist():
            found[at + 1] = words[at]
    return found


def _header_row(grid: Grid, named: set[str]) -> int:
    cells = grid.cells[:HEAD]
    kinds = grid.kinds[cells]
    filled = kinds != EMPTY
    if grid.separator == " ":
        filled[:, 0] = True  # The corner above row names.
    numeric = (kinds >= NUMBER).sum(axis=1)
    scores = np.zeros(len(cells))
    for row in np.flatnonzero((kinds == TEXT).any(axis=1)):
        words = [word for word in grid.text(cells[row][kinds[row] == TEXT][:60]) if not word.endswith(":")]
        if numeric[row] or (grid.separator == " " and filled[row].sum() != np.median(filled.sum(axis=1))):
            continue
        roles = [
            max((names.fit(word, role) for word in words), default=0) for role in ("unit", "time", "value")
        ]
        asked = sum(names.fold(word) in named for word in words)
        if min(sum(map(bool, roles)) + asked, len(words)) >= 2:
            scores[row] = sum(roles) + 4 * asked + len(words) / 100
    # The first run of data ends the search, so that a stray row of words further down is not taken.
    width = np.median(filled[len(cells) // 2 :].sum(axis=1))
    full = filled.sum(axis=1) >= max(min(2, width), 0.75 * width)
    data = full & (numeric > 0)
    runs = np.flatnonzero(data[:-2] & data[1:-1] & data[2:] & (filled.sum(axis=1)[:-2] > 2))
    end = runs[0] if len(runs) else len(cells)
    first = np.array(
        [word.endswith(":") or word.startswith(("# ", "```")) for word in grid.text(cells[:, 0])]
    )
    if grid.separator == " ":
        first |= filled.sum(axis=1) != width
    # A blank corner does not count against a header.
    full |= ~filled[:, 0] & (filled.sum(axis=1) >= max(2, width - 1))
    candidates = np.flatnonzero(full & ~first)
    start = int(candidates[0]) if len(candidates) else 0
    wide_header = numeric[start] >= 2 and filled[start].sum() > 2
    if scores[:end].any() and not wide_header:
        return int(scores[:end].argmax())
    return start


def _refuse_ragged(grid: Grid, at: int, body: NDArray[np.int32], rows: Indices) -> None:
    if grid.separator is None or grid.rows[at] > len(grid.widths):
        return
    width = grid.widths[grid.rows[at] - 1]
    long = body[:, width:].any(axis=1)
    if long.any():
        raise DataError(
            f"{grid.source}, row {rows[long][0]} has more cells than the {width} of row {grid.rows[at]}. "
            "Name every column, and put quotation marks round any cell that holds the separator, such as a "
            "number with a decimal comma."
        )
    short = body[:, width - 1] == 0
    if grid.separator == " " and short.any():
        raise DataError(
            f"{grid.source}, row {rows[short][0]} has fewer cells than the {width} of row {grid.rows[at]}, "
            "and spaces do not show which is missing. Write NA in its place."
        )
