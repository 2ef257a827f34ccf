"""Cells to numbers, dates and labels, asking where the file is ambiguous."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayesdeg.data.schema import Schema
from bayesdeg.errors import DataError
from bayesdeg.io import names, spelling
from bayesdeg.io.grid import DATE, EMPTY, MISSING, NUMBER, TEXT
from bayesdeg.io.header import Table
from bayesdeg.io.workbooks import UNCALCULATED
from bayesdeg.numerics.compiled import Array

#: From a position among some cells to the row and column in the file.
Place = Callable[[int], str]

_DECIMAL = "Say which with decimal='.' or decimal=',' (--decimal)."
_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"


def _disorder(values: NDArray) -> int:
    """How many steps from one value to the next go against the rest."""
    steps = np.diff(values.astype(np.int64))
    return int(min((steps < 0).sum(), (steps > 0).sum()))


class Converter:
    """Reads the cells of one table by one convention. ``found`` lists the conventions worth telling.

    Where neither the stated schema nor the cells settle one, that of a saved schema does.
    """

    def __init__(self, table: Table, stated: Schema, saved: Schema | None = None) -> None:
        if stated.decimal not in (None, ".", ","):
            raise DataError(f"decimal= (--decimal) must be '.' or ',', not {stated.decimal!r}.")
        self.table, self.grid, self.usual = table, table.grid, saved or Schema()
        self.decimal = self.mark_used = stated.decimal
        self.dayfirst = self.order_used = stated.dayfirst
        self.found: dict[str, None] = {}
        self.meanings: list[str] = []
        self.measure_used: str | None = None

    def place(self, column: int) -> Place:
        """The places of a column's cells."""
        return lambda at: f"row {self.table.rows[at]}, column {self.table.names[column]!r}"

    def _refuse(self, bad: NDArray[np.bool_], codes: NDArray, place: Place, problem: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            word = self.grid.text(codes[at : at + 1])[0][:40]
            others = f" There are {bad.sum():,} such cells." if bad.sum() > 1 else ""
            raise DataError(f"{self.grid.source}, {place(at)}: {word!r} {problem}{others}")

    def _votes(self, codes: NDArray) -> tuple[int, int]:
        """How many cells are numbers only with a decimal point, and how many only with a comma."""
        point, comma = (~np.isnan(self.grid.numbers[mark])[codes] for mark in ".,")
        return int((point & ~comma).sum()), int((comma & ~point).sum())

    @cached_property
    def _file_votes(self) -> tuple[int, int]:
        return self._votes(self.table.body[:, np.equal(self.table.kinds, NUMBER)])

    def _mark(self, codes: NDArray, place: Place) -> str:
        if self.decimal:
            return self.decimal
        point, comma = self._votes(codes)
        if point != comma:
            self.mark_used = "." if point > comma else ","
            return self.mark_used
        as_point, as_comma = (self.grid.numbers[mark][codes] for mark in ".,")
        differ = (as_point < as_comma) | (as_point > as_comma)
        if point or not differ.any():
            return "."
        point, comma = self._file_votes
        if bool(point) != bool(comma):
            return "." if point else ","
        if self.usual.decimal:
            return self.usual.decimal
        if comma or self.grid.separator == ";" or (as_point > as_comma).any():
            self._refuse(
                differ, codes, place, f"may have a decimal mark or a thousands separator. {_DECIMAL}"
            )
        if self.grid.separator == "\t":
            self.found["a point as the decimal mark (if it marks thousands, give --decimal ,)"] = None
        return "."

    def measure(self, codes: NDArray, place: Place) -> str:
        """The one unit of measure that is typed into these cells, if any."""
        inverse, distinct = pd.factorize(codes)
        marks = self.grid.marks[2][distinct]
        if not marks.any():
            return ""
        names = np.array([spelling.measure_name(mark) for mark in marks])[inverse]
        usual = int(np.argmax(names == pd.Series(names[names != ""]).mode()[0]))
        measure, numbers = marks[inverse[usual]], np.nan_to_num(self.grid.numbers["."][codes], nan=1.0)
        # A bare number is in the same measure only where it is the rule and the header says so, or is 0.
        bare = (names == "") & (self.grid.kinds[codes] == NUMBER) & (numbers != 0)
        implied = re.search(rf"(?<!\w){re.escape(measure)}(?!\w)", place(usual).partition("column")[2])
        odd = ((names != "") & (names != names[usual])) | (bare & (implied is None))
        if bare.sum() > (names != "").sum() and implied is None:
            self._refuse(names != "", codes, place, "is not a number like the others. Take out its unit.")
        self._refuse(odd, codes, place, f"is not in {measure}, as the others are. Give all in one measure.")
        return measure

    def refuse_unlike(self, columns: Sequence[int], wide: Sequence[int] = ()) -> None:
        """Refuse columns that are compared, such as readings and limits, in different units of measure.

        ``wide`` are the columns of a wide table's readings, which have been converted.
        """
        table = self.table

        def headed(at: int) -> str:
            return table.measures.get(int(table.places[at])) or spelling.bracketed(table.names[at])

        # One letter over a unit's readings is part of its name, as in "Pump (A)".
        stated = [self.measure_used or (headed(at) if headed(at)[1:] else "") for at in wide]
        stated += [self.measure(table.body[:, at], self.place(at)) or headed(at) for at in columns]
        known = spelling.matches(pa.array(stated, pa.string()), spelling.MEASURES)
        measures: dict[str, str] = {}
        for at, measure in compress(zip([*wide, *columns], stated, strict=True), known):
            measures.setdefault(spelling.measure_name(measure), f"{table.names[at]!r} is in {measure}")
        if len(measures) > 1:
            raise DataError(
                f"{self.grid.source}: {', and '.join(measures.values())}. Convert them to one of these."
            )

    def readings(self, codes: NDArray, place: Place) -> NDArray:
        """`numbers`, but a reading beyond a detection limit stays text, such as "<0.8"."""
        values, sides = self.numbers(codes, place, bounds=True), self.grid.marks[1][codes]
        if measure := self.measure(codes, place):
            self.measure_used = measure
            self.found[
                "readings as percentages: 43% is 43" if measure == "%" else f"readings in {measure}"
            ] = None
            if spelling.measure_name(self.usual.measure or measure) != spelling.measure_name(measure):
                self._refuse(
                    values != 0, codes, place, f"is not in {self.usual.measure}, as the fit's readings are."
                )
        if not (bounded := np.flatnonzero(sides)).size:
            return values
        cells = values.astype(object)
        cells[bounded] = [
            f"{side}{value}" for side, value in zip(sides[bounded], values[bounded], strict=True)
        ]
        return cells

    def numbers(self, codes: NDArray, place: Place, bounds: bool = False) -> Array:
        """Cells as floats, NaN where there is nothing."""
        if not bounds:
            self.measure(codes, place)
            self._refuse(self.grid.marks[1][codes].astype(bool), codes, place, "is a bound. Give the number.")
        if (formula := self.grid.words.index(UNCALCULATED).as_py()) >= 0:
            problem = "has no stored result. Open the workbook in a spreadsheet program, and save it."
            self._refuse(codes == formula, codes, place, problem)
        mark = self._mark(codes, place)
        values, kinds = self.grid.numbers[mark][codes], self.grid.kinds[codes]
        bad = ~np.isfinite(values) & (kinds > MISSING)
        remedy = "Correct it, or leave the cell empty if there is no value."
        self._refuse(bad & ((kinds != NUMBER) | np.isinf(values)), codes, place, f"is not a number. {remedy}")
        problem = (
            f"does not have the decimal mark {mark!r}. Write all numbers alike, or set decimal= (--decimal)."
        )
        self._refuse(bad, codes, place, problem)
        if mark == ",":
            self.found["decimal commas"] = None
        return values

    def dates(self, codes: NDArray, place: Place) -> NDArray[np.datetime64]:
        """Cells as timestamps, NaT where there is nothing."""
        inverse, distinct = pd.factorize(codes)
        words = self.grid.words.take(distinct)
        if self.grid.are_months(distinct):
            words = self._months(words, inverse, codes, place)
        day, month = (dates[inverse] for dates in spelling.dates(words))
        filled = self.grid.kinds[codes] > MISSING
        problem = "is not a date. Write it like 2024-01-31."
        self._refuse(filled & np.isnat(day) & np.isnat(month), codes, place, problem)
        zoned = spelling.zoned(words)[inverse]
        if zoned.any():
            self._refuse(
                filled & ~zoned, codes, place, "has no time zone, but others do. Give all one, or none."
            )
            self.found["times in UTC"] = None
        dayfirst, differ = self.dayfirst, filled & (day != month)
        if not differ.any():
            return day
        if dayfirst is None:
            only_day, only_month = (filled & np.isnat(month)).sum(), (filled & np.isnat(day)).sum()
            # Failing that, another column of the file, or the fit's file.
            usual = self.usual.dayfirst if self.order_used is None else self.order_used
            dayfirst = bool(only_day >= only_month) if only_day or only_month else usual
        if dayfirst is None:
            self._refuse(differ, codes, place, f"may have the day or the month first. Give {_ORDER}.")
        self.order_used = dayfirst
        dates, order = (day, "day") if dayfirst else (month, "month")
        problem = f"is not a date with the {order} first. Write all dates alike, or give {_ORDER}."
        self._refuse(filled & np.isnat(dates), codes, place, problem)
        self.found[f"dates with the {order} first"] = None
        self._check_swapped(
            dates, spelling.iso(words)[inverse], np.isnat(day) != np.isnat(month), codes, place
        )
        return dates

    def _months(self, words: pa.Array, inverse: NDArray, codes: NDArray, place: Place) -> pa.Array:
        """Words such as Mar-17 as months with their years, unless their order shows them to be days."""
        full = spelling.with_centuries(words)
        months = spelling.dates(full)[0][inverse]
        known = ~np.isnat(months)
        parts, at = pd.DatetimeIndex(months[known]), int(known.argmax())
        remedy = "write the dates in full, like 2024-01-31."
        if _disorder(100 * parts.month.to_numpy() + parts.year.to_numpy() % 100) < _disorder(months[known]):
            self._refuse(
                known, codes, place, f"may be a month and a day, without a year. To be clear, {remedy}"
            )
        self.grid.notes.append(
            f"{self.grid.source}, {place(at)}: dates such as {words[inverse[at]].as_py()!r} are read as a "
            f"month and a year, {parts[0]:%Y-%m-%d}. If the number is a day, {remedy}"
        )
        return full

    def _check_swapped(
        self,
        dates: NDArray[np.datetime64],
        real: NDArray[np.bool_],
        text: NDArray[np.bool_],
        codes: NDArray,
        place: Place,
    ) -> None:
        """Notice ``real`` dates that could all have day and month swapped, among ``text`` that could not.

        A spreadsheet that expects the other order converts the dates that it can, and leaves the rest.
        """
        if not (real.any() and text.any()):
            return
        parts = pd.DatetimeIndex(dates[real])
        swapped, known = dates.astype("datetime64[D]"), ~np.isnat(dates)
        days = swapped.copy()
        swapped[real] = spelling.civil(
            *(part.to_numpy(float) for part in (parts.year, parts.day, parts.month))
        )
        changed = real & (swapped != days)
        if parts.day.max() > 12 or not changed.any():
            return

        problem = (
            f"may have its day and month swapped. No real date here has a day above 12, and the dates that "
            f"do, such as {self.grid.text(codes[text][:1])[0]!r}, are text, as when a spreadsheet opens a "
            "file whose dates are in the other order. Use the original text file, or check the dates and "
            "write them all like 2024-01-31."
        )
        many = min(len(np.unique(days[kind])) for kind in (changed, text)) >= 5
        if (real | text)[known].all() and (many or _disorder(swapped[known]) < _disorder(days[known])):
            self._refuse(changed, codes, place, problem)
        at = int(changed.argmax())
        self.grid.notes.append(f"{self.grid.source}, {place(at)}: '{days[at]}' {problem}")

    def times(self, codes: NDArray, place: Place, name: str = "") -> NDArray:
        """Cells as timestamps or as floats, whichever they are."""
        kind = self.grid.kind(codes)
        if kind == DATE or (kind == TEXT and self.grid.are_months(codes)):
            return self.dates(codes, place)
        values = self.numbers(codes, place)
        known = ~np.isnan(values)
        seen, dates = values[known], np.full(len(values), np.datetime64("NaT", "us"))
        called_date = bool({"date", "datum", "fecha", "timestamp", "datetime"} & set(names.tokens(name)))
        if not len(seen):
            return values
        if (called_date or len(np.unique(seen[:1000])) > 3) and seen.min() > 1900e4 and seen.max() < 2100e4:
            dates[known] = spelling.civil(seen // 10_000, seen // 100 % 100, seen % 100)
            if called_date:
                self._refuse(
                    known & np.isnat(dates), codes, place, "is not a date. Write it like 2024-01-31."
                )
            if not np.isnat(dates[known]).any():
                self.found["dates written like 20240131"] = None
                return dates
        if called_date and seen.min() > 20_000 and seen.max() < 80_000:
            dates[known] = np.datetime64("1899-12-30") + (seen * 86_400).round().astype("timedelta64[s]")
            self.found["dates as Excel's day numbers"] = None
            return dates
        if called_date and seen.min() > 3e8 and seen.max() < 4e9:
            dates[known] = (seen * 1e6).round().astype(np.int64).astype("datetime64[us]")
            self.found["dates as seconds since 1970"] = None
            return dates
        return values

    def labels(self, codes: NDArray, missing: int = EMPTY) -> NDArray[np.object_]:
        """Cells as text; None where they are empty, or with ``missing=MISSING`` say so."""
        inverse, distinct = pd.factorize(codes)
        texts = self.grid.words.take(distinct)
        words = np.array([spelling.tidy(text) for text in texts.to_pylist()], dtype=object)
        words[(self.grid.kinds[distinct] <= missing) | spelling.matches(texts, spelling.NO_LABEL)] = None
        return words[inverse]

    def other(self, column: int, needed: bool) -> NDArray:
        """A column without a fixed role. One that is not ``needed`` may stay text, and is never refused."""
        codes, kind = self.table.body[:, column], self.table.kinds[column]
        if kind == EMPTY:
            return np.full(len(codes), np.nan)
        coded = kind == NUMBER and spelling.matches(self.grid.words.take(pd.unique(codes)), r"0\d+").any()
        if kind != TEXT and not coded:
            found = dict(self.found)
            try:
                return (self.dates if kind == DATE else self.numbers)(codes, self.place(column))
            except DataError as error:
                if needed:
                    raise
                if kind == NUMBER and (self.grid.kinds[codes] == TEXT).mean() < 0.1:
                    # As a covariate it would otherwise become categorical without a word.
                    self.grid.notes.append(f"{error} Until then the column is kept as text.")
            finally:
                self.found = self.found if needed else found
        return self.labels(codes, MISSING if kind != TEXT else EMPTY)
