"""Every form of the sample portfolio gives the table that its clean form does, or an error that names the cause."""

import gzip
import io
import json
import zipfile
from datetime import date
from decimal import Decimal
from importlib.resources import files

import polars as pl
import pytest
import xlwt
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tailcap.core.context import Context
from tailcap.core.limits import Limits
from tests.ingest.uploads import column, dataset, first_error, preview, upload, warnings_of, workbook
from tests.support import given_and_accepted

SAMPLE = pl.read_csv((files("tailcap.portfolio") / "sample.csv").read_bytes(), infer_schema_length=None)
PORTFOLIO = SAMPLE.gather_every(12).with_columns(
    pl.col("sector").replace("trade", "Großhandel, Küste"),
    maturity_date=pl.date(2028, 1, 1) + pl.duration(days=pl.int_range(pl.len()) * 41),
)
CSV = PORTFOLIO.write_csv()
ROWS = [PORTFOLIO.columns, *PORTFOLIO.rows()]
TOTAL = ["Total" if name == "id" else PORTFOLIO["ead"].sum() if name == "ead" else None for name in PORTFOLIO.columns]


def german():
    amounts = pl.Series("ead", [f"{ead:,.2f} €".translate({44: ".", 46: ","}) for ead in PORTFOLIO["ead"]])
    return PORTFOLIO.with_columns(amounts).write_csv(separator=";", decimal_comma=True, date_format="%d.%m.%Y")


def american():
    amounts = pl.Series("ead", [f"{ead:,}" for ead in PORTFOLIO["ead"]])
    rates = pl.Series("pd", [f"{Decimal(str(pd)) * 100}%" for pd in PORTFOLIO["pd"]])
    return PORTFOLIO.with_columns(amounts, rates).write_csv(date_format="%m/%d/%Y", null_value="#N/A")


def parquet(table=PORTFOLIO):
    table.write_parquet(file := io.BytesIO())
    return file.getvalue()


def xls():
    excel = xlwt.Workbook()
    sheet, dates = excel.add_sheet("Book"), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    for line, row in enumerate(ROWS):
        for place, cell in enumerate(row):
            sheet.write(line, place, cell, *[dates] * isinstance(cell, date))
    excel.save(file := io.BytesIO())
    return file.getvalue()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


FORMS = {
    "windows": lambda: CSV.replace("\n", "\r\n").encode("cp1252"),
    "byte order mark": lambda: CSV.encode("utf-8-sig"),
    "unicode text": lambda: PORTFOLIO.write_csv(separator="\t").encode("utf-16"),
    "utf-16 with no mark": lambda: CSV.encode("utf-16-be"),
    "old mac": lambda: CSV.replace("\n", "\r"),
    "decomposed accents": lambda: CSV.replace("ü", "u\u0308"),
    "pipes": lambda: PORTFOLIO.write_csv(separator="|"),
    "all quoted": lambda: PORTFOLIO.write_csv(quote_style="always"),
    "padded": lambda: PORTFOLIO.write_csv(separator=";", quote_style="non_numeric").replace(";", "; "),
    "german": lambda: f"sep=;\n{german()}",
    "american": american,
    "titles and notes": lambda: (
        f'Loan book\nAs of,2026-12-31\n\n{CSV}\n,,,\n"A notice\nof two lines"\nMade by,the desk\n'
    ),
    "total": lambda: CSV + ",".join(str(cell or "") for cell in TOTAL),
    "header again": lambda: CSV.replace("\nE121", f"\n\n{','.join(PORTFOLIO.columns)}\nE121"),
    "headers as words": lambda: PORTFOLIO.rename(lambda name: f" {name.replace('_', ' ').title()} ").write_csv(),
    "aliases": lambda: PORTFOLIO.rename(
        {"pd": "pd_irb", "obligor_id": "customer_id", "ead": "Exposure (EUR)"}
    ).write_csv(),
    "trailing separator": lambda: CSV.replace("\n", ",\n"),
    "code fence": lambda: f"```csv\n{CSV}```\n",
    "gzip": lambda: gzip.compress(CSV.encode()),
    "zip": lambda: zipped(book=CSV),
    "xlsx": lambda: workbook(Book=ROWS),
    "xlsx report": lambda: workbook(Cover=[["Report"]], Book=[[None, *row] for row in (["Title"], [], *ROWS, TOTAL)]),
    "xls": xls,
    "parquet": parquet,
    "narrow parquet": lambda: parquet(
        PORTFOLIO.cast(
            {"pd": pl.Float32, "ead": pl.Decimal(18, 2), "rating": pl.Categorical, "maturity_date": pl.Datetime}
        )
    ),
    "json list": PORTFOLIO.write_json,
    "json lines": PORTFOLIO.write_ndjson,
    "json document": lambda: gzip.compress(f'{{"exposures": {PORTFOLIO.write_json()}}}'.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form):
    assert_frame_equal(upload(FORMS[form]()).portfolio.table, PORTFOLIO.cast({pl.Int64: pl.Float64}), check_exact=True)


@pytest.mark.parametrize(
    "content, code, row",
    [
        ("", "empty", None),
        ("id,ead\n", "empty", None),
        ("%PDF-1.7 ...", "unknown_format", None),
        ("<html><table>", "unknown_format", None),
        (bytes(range(256)), "unknown_format", None),
        (zipped(a="1", b="2"), "unknown_format", None),
        (gzip.compress(CSV.encode())[:-20], "unreadable_file", None),
        (workbook(Book=ROWS)[:-200], "unreadable_file", None),
        (parquet()[:-20], "unreadable_file", None),
        ('{"exposures": [', "invalid_json", None),
        ('// exported\n{"exposures": []}', "invalid_json", None),
        ('{"loans": []}', "missing_parameter", None),
        ('{"exposures": [{"ead": 1}], "asof": 1}', "unknown_parameter", None),
        ("[[1, 2]]", "invalid_value", 1),
        ('id,ead\na,1\n"b,2\nc,3\n', "open_quote", 3),
        ("id,ead,pd\na,1,0.1\nb,1,000,0.1\nc,1,0.1\n", "ragged_row", 3),
        ("id,ead,pd\na,1,0.1\nb,1,000,\nc,1,0.1\n", "ragged_row", 3),
        ("id,ead,pd\na,1,0.1\nb,1,0.1\nc,12", "ragged_row", 4),
        ("id,ead,ead\na,1,2\n", "ambiguous_header", None),
        ("id,size\na,1\n", "missing_column", None),
        ("id,ead,pd\nL1,1,0.1\nL2,,\nL3,1,0.1\n", "missing_value", 3),
        ('Title\n\nid,ead,note\na,1,"two\nlines"\n\nb,NaN,x\n', "invalid_value", 7),
        (workbook(Book=[[], [None, "ead", "lgd"], [None, 1, 0.5], [None, 1, "#DIV/0!"]]), "invalid_value", 4),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else ascii(value)[:24],  # an archive holds the time
)
def test_a_broken_file_is_rejected_by_cause_and_line(content, code, row):
    problem = first_error(content)
    assert (problem.code, problem.row) == (code, row)


def test_a_quotation_mark_inside_a_cell_is_text():
    assert column("note", 'ead,note\n1,5" pipe\n2,"a ""b"", c"\n3,6" pipe\n') == ['5" pipe', 'a "b", c', '6" pipe']


@pytest.mark.parametrize("encoding, name", [("cp1251", "Московский кредитный союз"), ("cp932", "東京の製造業と商社")])
def test_an_old_code_page_is_guessed_with_a_warning(encoding, name):
    content = f"ead,sector\n1,{name}\n".encode(encoding)
    assert column("sector", content) == [name]
    assert "encoding_guessed" in warnings_of(content)


def test_the_mapping_decides_the_code_page():
    assert column("ead", "id;Částka úvěru\na;5\n".encode("cp1250"), {"columns": {"ead": "Částka úvěru"}}) == [5]
    assert column("sector", "ead;sector\n5;těžba\n".encode("cp1250"), {"encoding": "cp1250"}) == ["těžba"]
    assert first_error("ead\n1\n", {"encoding": "hex"}).code == "wrong_encoding"


def test_a_workbook_loses_no_digit_and_tells_numbers_from_text():
    rows = [["id", "ead", "pd"], ["007", 1.234, 1.2345678901234e-7], [8, "1.234", 1e-12], [9, "2.500,50", "0,5"]]
    table = upload(workbook(Book=rows)).portfolio.table
    assert table.rows() == [("007", 1.234, 1.2345678901234e-7), ("8", 1234, 1e-12), ("9", 2500.5, 0.5)]


def test_a_sheet_is_chosen_only_if_one_fits():
    excel = workbook(North=[["id", "ead"], ["a", 1]], South=[["id", "ead"], ["a", 2]])
    assert first_error(excel).parameter == "mapping.sheet"
    assert preview(excel).format.sheets == ("North", "South")
    assert column("ead", excel, {"sheet": "south"}) == column("ead", excel, {"sheet": 2}) == [2]
    assert "North, South" in first_error(excel, {"sheet": "West"}).remedy


def test_codes_are_kept_as_text():
    content = "id,ead,country,branch,account\n007,1,NA,010,123456789012345678\n7,1,DE,11,123456789012345679\n"
    assert upload(content).portfolio.table.drop("ead").row(0) == ("007", "NA", "010", "123456789012345678")
    assert dataset(content).drop("ead").row(0) == ("007", "NA", "010", "123456789012345678")


def test_a_two_digit_maturity_is_never_in_the_past():
    content = "ead,Maturity\n1,1-Feb-46\n1,1-Mar-72\n1,1-Apr-12\n"
    assert column("maturity_date", content, as_of="2026-06-30") == [
        date(2046, 2, 1),
        date(2072, 3, 1),
        date(2112, 4, 1),
    ]


def test_a_dataset_with_no_header_keeps_its_first_row():
    context = Context()
    assert dataset("A11 6 1169\nA12  48 5951 \n", context=context).rows() == [("A11", 6, 1169), ("A12", 48, 5951)]
    assert [notice.code for notice in context.diagnostics.warnings] == ["no_header"]
    assert dataset("1,2\n3,4\n", {"headers": ["a", "b"]}).to_dict(as_series=False) == {"a": [1, 3], "b": [2, 4]}
    assert dataset("rating,1,2,5\nAA,0.1,0.2,0.3\nB,1,2,3\n").columns == ["rating", "1", "2", "5"]


def test_a_dataset_says_which_cell_kept_a_column_from_being_numbers():
    context = Context()
    table = dataset("a,b,c\n" + "1,NA,true\n" * 20 + "oops,2,FALSE\n", context=context)
    assert table.dtypes == [pl.String, pl.Float64, pl.Boolean]
    assert [(notice.code, notice.rows) for notice in context.diagnostics.warnings] == [("kept_as_text", (22,))]


def far_corner():
    return workbook(Book=[["ead"], [1], *[[]] * 2000, [None] * 900 + [1]])


@pytest.mark.parametrize(
    "make, limit, most",
    [
        *(
            (make, "max_rows", 10)
            for make in (lambda: CSV, FORMS["all quoted"], parquet, xls, FORMS["xlsx"], PORTFOLIO.write_json)
        ),
        *((make, "max_columns", 10) for make in (lambda: CSV, parquet, FORMS["xlsx"], PORTFOLIO.write_json)),
        (lambda: gzip.compress(b"ead\n" + b" " * 10**7), "max_unpacked_bytes", 10**6),
        (lambda: workbook(Book=[["ead", "x" * 30_000]]), "max_unpacked_bytes", 30_000),
        (lambda: parquet(pl.DataFrame({"x": ["x" * 10**6] * 9})), "max_unpacked_bytes", 10**6),
        (lambda: "," * 900 + "\n" * 2000, "max_unpacked_bytes", 10**6),
        (far_corner, "max_unpacked_bytes", 10**6),
        (lambda: json.dumps([{"ead": [[[[1]]]]}]), "max_nesting", 4),
    ],
)
def test_limits_apply_to_every_format(make, limit, most):
    assert limit in first_error(make(), context=Context(limits=Limits(**{limit: most}))).message


_PIECES = st.sampled_from([*',;\t" \n\n\n-\0', "ead", "id", "Total", "1", "1,234", "0.5", "3/4/26", "NA", "é", "^.*$"])


@given_and_accepted(
    0.02,
    examples=300,
    text=st.lists(_PIECES, max_size=25).map("".join),
    start=st.sampled_from(["", "ead,id\n1,", "ead;pd;x\n"]),
)
def test_any_text_is_accepted_or_rejected(text, start):
    found = preview(start + text)
    assert found.valid != bool(found.problems)
    assert not found.valid or found.reconciliation.read.rows == found.row_count
    return found.valid
