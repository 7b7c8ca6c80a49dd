import openpyxl
import polars as pl

from tailcap.reports import workbook


def test_rows_past_a_sheets_end_go_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_SHEET_ROWS", 4)
    with workbook.open_workbook(tmp_path / "a.xlsx") as book:
        book.add_table("Rows: all/any", pl.DataFrame({"n": range(7)}).iter_slices(2), {})
    sheets = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [[n for (n,) in sheet.values] for sheet in sheets] == [["n", 0, 1, 2], ["n", 3, 4, 5], ["n", 6]]
