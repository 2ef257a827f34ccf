"""Workbooks, and web pages that pass for them, as grids of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from html.parser import HTMLParser
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from bayesdeg.data.columns import listed
from bayesdeg.errors import DataError
from bayesdeg.io.grid import HEAD, Grid, check_size

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from python_calamine import CalamineSheet

#: What stands for a formula whose result the file does not hold.
UNCALCULATED = "=formula"
#: The row and column, from 0, of the first and the last of some merged cells.
Merge = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Sheet:
    """One table of a file. ``rows()`` gives each cell as text, as a number, or as None."""

    title: str
    visible: bool
    rows: Callable[[], Iterable[Iterable[object]]]


def sheet_grid(
    sheets: list[Sheet],
    source: str,
    form: str,
    sheet: str | int | None,
    usual: str | int | None,
    most_rows: int | None,
) -> Grid:
    """The cells of the named sheet, or else of the one that holds data, or else of the ``usual`` one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, not values.
        page = _choose_sheet(sheets, sheet, usual, source)
        if len(sheets) > 1:
            source = f"{source}, sheet {page.title!r}"
        places, texts, typed = [], [], []
        for row, cells in enumerate(islice(page.rows(), most_rows)):
            check_size(source, rows=row)
            for column, cell in enumerate(cells):
                if cell is not None and cell != "":
                    places.append((row, column))
                    texts.append(_text(cell))
                    typed.append(isinstance(cell, float) and not cell.is_integer())
    at = np.array(places, dtype=np.int64).reshape(-1, 2).T
    shape = (int(at[0].max(initial=0)) + 1, int(at[1].max(initial=0)) + 1)
    check_size(source, rows=shape[0], columns=shape[1])
    index = np.full(shape[0] * shape[1], len(texts))
    index[at[1] * shape[0] + at[0]] = np.arange(len(texts))
    words = pa.array([*texts, ""], pa.large_string()).take(index)
    return Grid.build(words, shape, source, form, np.array([*typed, False])[index])


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _choose_sheet(pages: list[Sheet], sheet: str | int | None, usual: str | int | None, source: str) -> Sheet:
    names = listed((repr(page.title) for page in pages), 12)
    if sheet is None:
        tables = [page for page in pages if page.visible and _holds_numbers(page)]
        if len(tables) < 2:
            return (tables or pages)[0]
        if (sheet := usual) is None:
            raise DataError(
                f"{source} has several sheets with data: {names}. Choose one with sheet= (--sheet)."
            )
    for page in pages:
        if isinstance(sheet, str) and page.title.strip().casefold() == sheet.strip().casefold():
            return page
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(pages):
        return pages[int(sheet) - 1]
    raise DataError(
        f"{source} has no sheet {sheet!r}. Give sheet= (--sheet) one of {names}, or its position from 1."
    )


def _holds_numbers(page: Sheet) -> bool:
    rows = islice(page.rows(), HEAD)
    return sum(any(re.fullmatch(r"[-+]?\d[-\d.,:/ e]*", str(cell)) for cell in row) for row in rows) > 1


def workbook_sheets(raw: bytes, source: str) -> list[Sheet]:
    """The sheets of an xlsx, xlsb, ods or xls file. Only openpyxl shows formats, so it reads the first."""
    if not raw.startswith(b"PK"):
        return _calamine_sheets(raw, source)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(f"{source}, unpacked,", size=sum(member.file_size for member in archive.infolist()))
        if "content.xml" in archive.namelist():
            return _calamine_sheets(_with_percent_signs(archive), source)
        if "xl/workbook.bin" in archive.namelist():
            return _calamine_sheets(raw, source)
        bare = rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
        uncalculated = merged = False
        for part in (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")):
            uncalculated = uncalculated or bool(re.search(bare, part))
            merged = merged or bool(re.search(rb'mergeCell ref="([A-Z]+)\d+:\1\d', part))
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book, *formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
            for results in ((True, False) if uncalculated else (True,))
        )

    def rows(title: str) -> Iterator[list[object]]:
        pages = [each[title] for each in (book, *formulas)]
        for page in pages:
            page.reset_dimensions()  # Some writers state them wrongly.
        for versions in zip(*(page.iter_rows() for page in pages), strict=True):
            yield [_shown(cells[0], cells[-1]) for cells in zip(*versions, strict=True)]

    @cache
    def merges(title: str) -> list[Merge]:  # openpyxl lists them only if it holds the whole workbook.
        from python_calamine import CalamineWorkbook

        return _merges(CalamineWorkbook.from_filelike(io.BytesIO(raw)).get_sheet_by_name(title))

    def filled(title: str) -> Iterator[list[object]]:
        return _filled_down(rows(title), merges(title)) if merged else rows(title)

    return [
        Sheet(page.title, page.sheet_state == "visible", partial(filled, page.title))
        for page in book.worksheets
    ]


def _merges(page: "CalamineSheet") -> list[Merge]:
    """A sheet's merged cells. Calamine does not list those of ods and xlsb files."""
    return page.merged_cell_ranges or []


def _filled_down(rows: Iterable[Iterable[object]], merges: list[Merge]) -> Iterator[list[object]]:
    """Rows with each cell that is merged downwards repeated, in those that hold numbers or dates."""
    starts: dict[int, dict[int, int]] = {}
    for (top, left), (bottom, right) in merges:
        if left == right:
            starts.setdefault(top, {})[left] = bottom
    held: dict[int, tuple[object, int]] = {}
    for at, row in enumerate(map(list, rows)):
        held = {column: cell for column, cell in held.items() if cell[1] >= at}
        if held and any(re.match(r"[-+<]?\d", str(cell)) for cell in row):
            row += [None] * (max(held) + 1 - len(row))
            for column, (cell, _) in held.items():
                row[column] = cell
        held |= {
            column: (row[column], end) for column, end in starts.get(at, {}).items() if column < len(row)
        }
        yield row


def _shown(cell: "Cell", formula: "Cell") -> object:
    """A cell's value, or its text where the format changes what it says."""
    value = cell.value
    if value is None:
        return UNCALCULATED if formula.data_type == "f" and cell.data_type != "str" else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.12e}%"  # With an exponent, no point can pass for a thousands separator.
    padded = re.fullmatch("0+", cell.number_format or "")  # Excel shows unit 7 as 007 by a format of zeros.
    return str(int(value)).zfill(len(padded[0])) if padded and float(value).is_integer() else value


def _with_percent_signs(archive: zipfile.ZipFile) -> bytes:
    """An OpenDocument file with its percentages as text, since calamine gives them as bare fractions."""

    def as_text(cell: re.Match[bytes]) -> bytes:
        def shown(value: re.Match[bytes]) -> bytes:
            return b'office:string-value="%.12e%%"' % (100 * float(value[1]))

        return re.sub(rb'office:value="([^"]+)"', shown, cell[0].replace(b'"percentage"', b'"string"'))

    copy, pattern = io.BytesIO(), rb'<table:table-cell [^>]*office:value-type="percentage"[^>]*>'
    with zipfile.ZipFile(copy, "w") as changed:
        for name in archive.namelist():
            part = archive.read(name)
            changed.writestr(name, re.sub(pattern, as_text, part) if name == "content.xml" else part)
    return copy.getvalue()


def _calamine_sheets(raw: bytes, source: str) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def rows(title: str) -> Iterable[Iterable[object]]:
        page = book.get_sheet_by_name(title)
        check_size(source, rows=page.total_height, columns=page.total_width)
        return _filled_down(page.to_python(skip_empty_area=False), _merges(page))

    return [
        Sheet(page.name, page.visible == SheetVisibleEnum.Visible, partial(rows, page.name))
        for page in book.sheets_metadata
    ]


class _Tables(HTMLParser):
    """The text of each cell of each table. Excel's XML format has the same shape, under other tags."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self.cell: int | None = None
        self.above: dict[int, tuple[str, int]] = {}  # Cells that reach down into later rows, by column.
        self.spans = (1, 1)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        numbers = {name: min(int(value), 1000) for name, value in attrs if value and value.isdecimal()}
        if tag == "table":
            self.tables.append([])
        elif tag in ("tr", "row") and self.tables:
            self.handle_endtag("td")
            self.tables[-1].append([])
        elif tag in ("td", "th", "cell") and self.tables and self.tables[-1]:
            self.handle_endtag("td")
            row = self.tables[-1][-1]
            while (held := self.above.get(len(row), ("", 0)))[1]:
                self.above[len(row)] = held[0], held[1] - 1
                row.append(held[0])
            row += [""] * max(numbers.get("ss:index", 0) - len(row), 1)
            self.cell, self.spans = len(row) - 1, (numbers.get("rowspan", 1), numbers.get("colspan", 1))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "cell", "tr", "row", "table") and self.cell is not None:
            row = self.tables[-1][-1]
            self.above[self.cell], self.cell = (row[self.cell], max(self.spans[0] - 1, 0)), None
            row += [""] * (self.spans[1] - 1)

    def handle_data(self, data: str) -> None:
        if self.cell is not None and self.tables[-1]:
            self.tables[-1][-1][self.cell] += data


def page_sheets(text: str, source: str) -> list[Sheet]:
    """The tables of a web page, numbered from 1."""
    parser = _Tables()
    parser.feed(text)
    if not any(parser.tables):
        raise DataError(f"{source} is a web page without a table. Export the readings again, as CSV or xlsx.")
    return [
        Sheet(str(at), True, partial(iter, rows)) for at, rows in enumerate(filter(None, parser.tables), 1)
    ]
