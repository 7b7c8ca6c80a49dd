import errno
from datetime import date, datetime
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape

from tailcap.reports import workbook
from tailcap.reports.exports import write_table


def test_rows_past_a_sheets_end_go_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_SHEET_ROWS", 4)
    with workbook.open_workbook(tmp_path / "a.xlsx") as book:
        book.add_table("Rows: all/any", pl.DataFrame({"n": range(7)}).iter_slices(2), {})
    sheets = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [[n for (n,) in sheet.values] for sheet in sheets] == [["n", 0, 1, 2], ["n", 3, 4, 5], ["n", 6]]


def test_a_text_that_no_cell_can_hold_is_continued_and_never_cut(tmp_path):
    texts = ["x" * 32_767, "".join(map(str, range(12_000))), "😀" * 17_000]
    with workbook.open_workbook(tmp_path / "a.xlsx") as book:
        book.add_table("Rows", [pl.DataFrame({"text": texts})], {})
    sheets = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells, rest = ([text for (text,) in sheets[name].values] for name in ("Rows", "Long texts"))
    assert cells[1] == texts[0]
    assert cells[2].replace(" [continued on the sheet Long texts, rows 2 to 4]", "".join(rest[1:4])) == texts[1]
    assert cells[3].replace(" [continued on the sheet Long texts, rows 5 to 5]", rest[4]) == texts[2]


def written(tmp_path, table, units=None):
    write_table([table], "xlsx", tmp_path / "a.xlsx", units or {})
    assert [file.name for file in tmp_path.iterdir()] == ["a.xlsx"]
    return tmp_path / "a.xlsx"


def test_a_sheet_too_large_to_zip_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_SHEET_BYTES", 1500)
    sheets = openpyxl.load_workbook(written(tmp_path, pl.DataFrame({"text": ["x" * 1000] * 3})))
    assert [(sheet.max_row, sheet.freeze_panes) for sheet in sheets] == [(3, "A2"), (2, "A2")]


def test_texts_and_floats_come_back_exactly(tmp_path):
    texts = ["007", "=1+1", "<r>&</r>", "a\x01b\r\n", "_x0041_", " a ", "2020-01-01", "TRUE", "https://a.example"]
    floats = [0.1 + 0.2, 1 / 3, 5e-324, 1.7976931348623157e308, -1e-7, 2.0**53 + 2, 1234567.8901234567, 0.0, None]
    table = pl.DataFrame({"text": texts, "float": floats})
    columns = zip(*list(openpyxl.load_workbook(written(tmp_path, table)).active.values)[1:], strict=True)
    assert [list(map(unescape, next(columns))), list(next(columns))] == [texts, floats]


def test_each_column_has_the_format_of_its_type_and_unit(tmp_path):
    table = pl.DataFrame(
        {"ead": [None, 2], "day": [date(1899, 1, 1), date(2026, 2, 28)], "sme": [None, True], "id": [None, "1"]}
    )
    sheet = openpyxl.load_workbook(written(tmp_path, table, {"*": "amount"})).active
    assert [cell.value for cell in sheet[2]] == [None, "1899-01-01", None, None]
    assert [(cell.value, cell.data_type, cell.number_format) for cell in sheet[3]] == [
        (2, "n", "#,##0.00"),
        (datetime(2026, 2, 28), "d", "yyyy-mm-dd"),
        (True, "b", "General"),
        ("1", "s", "@"),
    ]


def test_a_number_below_a_text_keeps_its_format(tmp_path):
    with workbook.open_workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_sheet("Mixed", [["a"]], [9])
        for value in ("007", 0.5, "=1"):
            sheet.append([value], ["fraction"])
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [("007", "s"), (0.5, "n"), ("=1", "s")]
    assert cells[1].number_format == "0.00##%"


def test_pairs_repeated_headings_and_empty_sheets(tmp_path):
    pairs = [(date(2026, 1, 1), "text"), (7, "text"), (0.5, "fraction"), (True, "text"), ("007", "number")]
    with workbook.open_workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_sheet("Pairs", [["Item", "Value"]], [9, 9])
        for value, unit in pairs:
            sheet.append_pair("item", value, unit)
        book.add_sheet("Twice", [["a", "a"], ["1", "2"]], [9, 9]).append([1, 2], ["count", "amount"])
        book.add_sheet("Empty", [["a", "b"]], [9, 9])
    first, twice, empty = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [cell.number_format for cell in first["B"][1:]] == ["yyyy-mm-dd", "General", "0.00##%", "General", "@"]
    assert (list(twice.values), twice.freeze_panes) == ([("a", "a"), ("1", "2"), (1, 2)], "A3")
    assert [cell.font.bold for cell in twice["B"]] == [True, True, False]
    assert list(empty.values) == [("a", "b")]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_reported_as_one(tmp_path):
    (tmp_path / "a.xlsx").symlink_to("/dev/full")
    with pytest.raises(OSError) as raised:
        write_table([pl.DataFrame({"n": range(20_000)})], "xlsx", tmp_path / "a.xlsx", {})
    assert raised.value.errno == errno.ENOSPC
