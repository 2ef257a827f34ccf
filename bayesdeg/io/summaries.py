"""Telling totals, means and limits from the units that they stand among."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayesdeg.data.columns import listed
from bayesdeg.io import names, spelling
from bayesdeg.io.grid import EMPTY, NUMBER, TEXT, Grid

#: Words that say what a summary is of, or complete its name.
_BESIDE = frozenset(("fleet", "overall", "grand", "sub", "all", "group", "batch", "standard", "st", "error"))
#: Words that hardly begin or end the name of a unit.
_TELLING = names.USUAL["summary"] - {"min", "max", "sd", "std", "sum"} | {"limit", "threshold"}
_LIMITS = names.USUAL["limit"] | names.USUAL["initial"] | {"eol"}


def is_summary(name: str) -> bool:
    """Whether a name can only be that of a summary, as "Std Dev" and "Fleet average" can."""
    words = set(names.tokens(name))
    if "dev" in words and words & {"std", "st", "standard"}:
        words = words - {"dev"} | {"std"}
    rest = words - names.USUAL["summary"]
    return rest != words and rest <= _BESIDE


def _holding(words: pa.Array, wanted: frozenset[str]) -> list[int]:
    """The positions of the few words that are worth a closer look."""
    return np.flatnonzero(spelling.matches(words, f"(?s:.*(?:{'|'.join(sorted(wanted))}).*)")).tolist()


def not_units(grid: Grid, labels: pa.Array, cells: NDArray[np.int32], what: str) -> NDArray[np.bool_]:
    """Which labels of a wide table are summaries or limits. ``cells`` has a row of readings for each.

    A name that only suggests one counts if most others do not, and gives a warning.
    """
    sure, likely = np.zeros((2, len(labels)), dtype=bool)
    for at in _holding(labels, names.USUAL["summary"] | _LIMITS | {"dev"}):
        name = labels[at].as_py()
        words, read = names.tokens(name), cells[at][grid.kinds[cells[at]] == NUMBER]
        level = len(read) > 1 and bool((read == read[0]).all())
        sure[at] = is_summary(name) or (level and bool(words) and _LIMITS.issuperset(words))
        ends = {*words[-1:], *(() if any(map(str.isdigit, words)) else words[:1])}
        measured = set(words) - names.USUAL["value"]
        likely[at] = bool(ends & _TELLING or (level and _LIMITS & set(words))) or is_summary(
            " ".join(measured)
        )
    likely &= ~sure
    if not 0 < likely.sum() < (~sure).sum() / 2:
        return sure
    shown = listed(map(repr, labels.filter(likely).to_pylist()), 12)
    grid.notes.append(
        f"{grid.source}: passed over the {what}(s) {shown}, as summaries or limits. "
        "If any is a unit, rename it."
    )
    return sure | likely


def subtotals(grid: Grid, body: NDArray[np.int32]) -> NDArray[np.bool_]:
    """The rows that sum up others: "C0 Total" beside the rows of C0, or "Total" with gaps among full rows."""
    found = np.zeros(len(body), dtype=bool)
    texts = np.flatnonzero(grid.kinds == TEXT)
    marked = np.zeros(len(grid.words), dtype=bool)
    marked[texts[_holding(grid.words.take(texts), names.USUAL["summary"])]] = True
    if not marked.any():
        return found
    first = (body != 0).argmax(axis=1)
    labels = body[np.arange(len(body)), first]
    rows = np.flatnonzero(marked[labels])
    counts, others = np.bincount(labels), np.bincount(labels[rows], minlength=len(marked))
    plain = np.zeros(len(marked), dtype=bool)
    codes = np.flatnonzero(others)
    plain[codes] = [is_summary(word) for word in grid.text(codes)]
    if (bare := np.flatnonzero(plain[labels])).size and len(bare) < len(body) / 2:
        # The gap must be in the first columns of numbers or dates, where a long table has its times.
        full = np.flatnonzero((grid.kinds[np.delete(body, bare, axis=0)] >= NUMBER).mean(axis=0) > 0.9)
        gaps = (grid.kinds[body[np.ix_(bare, full[:2])]] == EMPTY)[:, : max(len(full) - 1, 0)].any(axis=1)
        found[bare] = ~np.isin(labels[bare], labels[bare[~gaps]])
    for row in rows[counts[labels[rows]] == 1].tolist():
        name = names.fold(grid.text(labels[row : row + 1])[0])
        for code in body[max(row - 1, 0) : row + 2, first[row]]:
            if 0 < code < len(counts) and counts[code] > 1:
                own = names.fold(grid.text(np.array([code]))[0])
                rests = (name.removeprefix(f"{own} "), name.removesuffix(f" {own}"))
                found[row] |= any(rest != name and is_summary(rest) for rest in rests)
    return found
