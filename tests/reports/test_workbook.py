import openpyxl
import polars as pl

from tailcap.reports import workbook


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
