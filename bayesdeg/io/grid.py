"""A file's cells as text, before anything is known of their meaning."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.errors import DataError
from bayesdeg.io import spelling
from bayesdeg.numerics.compiled import Array, Indices

MOST_BYTES = 500_000_000
MOST_ROWS = 10_000_000
MOST_CELLS = 50_000_000
#: How many rows are looked at to find the separator and the header.
HEAD = 300

EMPTY, MISSING, TEXT, NUMBER, DATE = range(5)


def check_size(source: str, *, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a file beyond the limits."""
    for count, most, what in (
        (size, MOST_BYTES, "bytes"),
        (rows, MOST_ROWS, "rows"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise DataError(
                f"{source} has {count:,} {what} or more, and the limit is {most:,}. Split it, drop the "
                "columns that are not needed, or load it yourself and use from_frame."
            )


@dataclass(eq=False)
class Grid:
    """Cells as numbers into a list of distinct words, so that each word is examined once.

    Attributes
    ----------
    cells : ndarray of int
        (rows, columns) positions in ``words``. Word 0 is the empty cell.
    words : pyarrow.Array
        The trimmed texts.
    typed : ndarray of bool
        By word, whether the file stored it as a number, which no decimal mark can change.
    rows : ndarray of int
        The file's own number of each row.
    separator : str or None
        For a text file, what lies between fields.
    widths : list of int
        For a text file, the number of fields in each of its first rows.
    """

    cells: NDArray[np.int32]
    words: pa.Array
    typed: NDArray[np.bool_]
    rows: Indices
    source: str
    form: str
    separator: str | None = None
    widths: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def build(
        cls,
        texts: pa.Array,
        shape: tuple[int, int],
        source: str,
        form: str,
        typed: NDArray[np.bool_] | None = None,
        first_row: int = 1,
    ) -> "Grid":
        """From all cells, column after column. Empty rows are left out."""
        texts = pc.utf8_trim(texts.cast(pa.large_string()).fill_null(""), spelling.BLANKS)
        coded = pa.concat_arrays([pa.array([""], pa.large_string()), texts]).dictionary_encode()
        codes, words = coded.indices.to_numpy()[1:], coded.dictionary
        flags = np.zeros(len(words), dtype=bool)
        if typed is not None:
            flags[codes[typed]] = True
        cells = codes.reshape(shape[::-1]).T
        used = cells.any(axis=1)
        if not used.any():
            raise DataError(
                f"{source} is empty. Save the table again, with a header and one row per reading."
            )
        return cls(cells[used], words, flags, np.flatnonzero(used) + first_row, source, form)

    @cached_property
    def marks(self) -> tuple[pa.Array, NDArray[np.object_], NDArray[np.object_]]:
        """By word, its number alone, the sign of any bound, and any unit of measure."""
        return spelling.marks(self.words)

    @cached_property
    def numbers(self) -> dict[str, Array]:
        """By decimal mark, the number that each word spells, or NaN."""
        point, comma = spelling.numbers(self.marks[0])
        return {".": point, ",": np.where(self.typed, point, comma)}

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        """By word, what it looks like."""
        kinds = np.full(len(self.words), NUMBER, dtype=np.int8)
        rest = np.flatnonzero(np.isnan(self.numbers["."]) & np.isnan(self.numbers[","]))
        words = self.words.take(rest)
        looks = [spelling.matches(words, pattern) for pattern in (spelling.NOTHING, spelling.DATE)]
        kinds[rest] = np.select(looks, [MISSING, DATE], TEXT)
        kinds[0] = EMPTY
        return kinds

    def text(self, codes: NDArray) -> list[str]:
        """The words of a few cells."""
        return self.words.take(np.ascontiguousarray(codes)).to_pylist()

    def are_months(self, codes: NDArray) -> bool:
        """Whether these cells are written like Mar-17, leaving out those with nothing."""
        words = self.words.take(np.unique(codes[self.kinds[codes] > MISSING]))
        return len(words) > 0 and bool(spelling.matches(words, spelling.SHORT_MONTH).all())

    def kind(self, codes: NDArray) -> int:
        """What most of these cells hold, leaving out those with nothing."""
        counts = np.bincount(self.kinds[codes.ravel()], minlength=5)
        if not counts[TEXT:].any():
            return EMPTY
        return DATE - int(counts[TEXT:][::-1].argmax())
