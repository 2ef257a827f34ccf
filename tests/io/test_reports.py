"""Reading tables that were laid out for people: two header rows, merged cells and summaries."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cli import inputs
from bayesdeg.cli.options import Reading
from bayesdeg.io.reading_failures import is_failure_log

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")

ROWS = [[unit, 100 * at, at * rate] for unit, rate in (("A", 1), ("B", 2)) for at in range(4)]
WEAR = [row[2] for row in ROWS]


@pytest.fixture
def saved(tmp_path):
    def save(rows, form="csv", merged=()):
        path = tmp_path / f"report.{form}"
        if form == "csv":
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
            return path
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(path)
        return path

    return save


@pytest.mark.parametrize("second", ["", "Wear (mm)"])
def test_a_heading_over_two_columns_names_both(saved, second):
    head = [["Unit", "Odometer", "Wear (mm)", second], ["", "km", "Left", "Right"]]
    path = saved([*head, *([*row, 3 * row[2]] for row in ROWS)], "xlsx", ["A1:A2"])
    with pytest.raises(bd.DataError, match=r"--value.*'Wear Left \(mm\)', 'Wear Right \(mm\)'"):
        bd.read_fleet(path)
    assert list(bd.read_fleet(path, value="Wear Right").values) == [3 * wear for wear in WEAR]


@pytest.mark.parametrize("wide", [False, True])
def test_measures_in_a_second_header_row_are_compared(saved, wide):
    def read(measure):
        long = [["Unit", "Hours", "Wear", "Limit"], ["", "", "mm", measure], *([*row, 9] for row in ROWS)]
        rows = [["Unit", "Limit", 0, 100, 200, 300], ["", measure, *["mm"] * 4]]
        rows += [["A", 9, *WEAR[:4]], ["B", 9, *WEAR[4:]]]
        return bd.read_fleet(saved(rows if wide else long), threshold="Limit")

    assert list(read("mm").values) == WEAR
    with pytest.raises(bd.DataError, match="is in mm, and 'Limit' is in in"):
        read("(in)")


def test_dates_that_a_spreadsheet_half_converted_are_refused(saved):
    def read(cells):
        rows = [["Unit", "Date", "Wear"], *(["A", cell, at] for at, cell in enumerate(cells))]
        return bd.read_fleet(saved(rows, "xlsx"))

    days = pd.date_range("2023-01-16", periods=12, freq="37D")
    with pytest.raises(bd.DataError, match=r"row 5.*swapped.*original"):
        read([datetime.date(d.year, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in days])
    right = read([d.date() if at % 2 else f"{d:%d/%m/%Y}" for at, d in enumerate(days)])
    assert list(np.diff(right.time)) == [37] * 11 and not right.notes
    thin = read([datetime.date(2023, 1, 1), datetime.date(2023, 2, 1), "15/03/2023"])
    assert list(np.diff(thin.time)) == [31, 42] and "swapped" in thin.notes[0]


@pytest.mark.parametrize("name", ["Std Dev", "St. Dev.", "Fleet average", "Line 1 mean", "EOL limit", "Tmin"])
@pytest.mark.parametrize("turned", [False, True])
def test_summaries_and_limits_are_not_units(saved, name, turned):
    rows = [["Unit", 0, 100, 200, 300], ["Max 1", *WEAR[:4]], [name, 9, 9, 9, 9], ["SD-2", *WEAR[4:]]]
    if turned:
        rows = [["Hours", "Max 1", name, "SD-2"], *list(zip(*rows, strict=True))[1:]]
    fleet = bd.read_fleet(saved(rows))
    assert list(fleet.values) == WEAR
    assert (f"column(s) {name!r}" if turned else "row(s) 3") in fleet.understood


def test_a_mean_that_passes_for_the_readings_is_told(saved):
    path = saved([["Hours", "A", "B", "Mean wear"], *([100 * at, at, 2 * at, 1.5 * at] for at in range(4))])
    assert "layout='columns'" in bd.read_fleet(path).notes[0]
    assert list(bd.read_fleet(path, layout="columns").values) == WEAR


def test_units_that_are_all_called_means_are_kept(saved):
    rows = [["Hours", "A mean", "B mean"], *([100 * at, at, 2 * at] for at in range(4))]
    assert list(bd.read_fleet(saved(rows)).values) == WEAR


@pytest.mark.parametrize("labels", [("A Total", "B Total"), ("Subtotal", "Subtotal")])
def test_subtotals_are_passed_over(saved, labels):
    rows = [["Unit", "Hours", "Wear"], *ROWS[:4], [labels[0], "", 6], *ROWS[4:], [labels[1], "", 12]]
    fleet = bd.read_fleet(saved([*rows, ["Grand Total", "", 18]]))
    assert list(fleet.values) == WEAR and "row(s) 6, 11, 12" in fleet.understood


def test_a_status_does_not_make_readings_failures(saved):
    def oil(status):
        return saved([["Asset", "Hours", "Fe", "Status"], *([*r[:2], r[2] or "<0.1", status] for r in ROWS)])

    fleet = inputs.read(oil("In service"), Reading(), None, [], inputs.Threshold(9.0))
    assert fleet.schema.value == ("Fe",) and np.nanmax(fleet.values) == 6
    assert is_failure_log(oil("Failed"))
    with pytest.raises(bd.DataError, match="name it with --value"):
        inputs.read(oil("Amber"), Reading(), None, [], inputs.Threshold(9.0))


@pytest.mark.parametrize("layout", [None, "rows"])
def test_two_columns_name_the_units_of_a_wide_table(saved, layout):
    rows = [["Line", "TML", "Tmin", "2020-03-14", "2021-03-14", "2022-03-14"]]
    rows += [["P", "01", 6, 12, 11, 10], ["P", "02", 6, 12, 10, 9], ["Q", "01", 7, 12, 11, 8]]
    fleet = bd.read_fleet(saved(rows), ["line", "TML"], threshold="Tmin", asset="Line", layout=layout)
    assert list(fleet.units) == ["P/01", "P/02", "Q/01"]
    assert list(fleet.values) == [12, 11, 10, 12, 10, 9, 12, 11, 8]


def test_months_with_short_years(saved):
    def read(*cells):
        return bd.read_fleet(
            saved([["Tag", "Date", "Wear"], *(["SEP-01", c, at] for at, c in enumerate(cells))])
        )

    fleet = read("Mar-99", "Mar-00", "Apr-00")
    assert list(np.diff(fleet.time)) == [366, 31] and "1999-03-01" in fleet.notes[0]
    assert list(fleet.units) == ["SEP-01"]
    with pytest.raises(bd.DataError, match="a month and a day"):
        read("Mar-17", "Mar-24", "Apr-07", "Apr-14")


def test_cells_merged_downwards_count_for_each_row(saved):
    fleet = bd.read_fleet(saved([["CML", "Hours", "Wear"], *ROWS], "xlsx", ["A2:A5", "A6:A9"]), unit="CML")
    assert list(fleet.units[fleet.unit]) == list("AAAABBBB") and list(fleet.values) == WEAR
