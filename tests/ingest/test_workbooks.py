"""Workbooks in all four formats. The expected table is that of the CSV file with the text that the sheet shows."""

import io
import re

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from tailcap.core.context import Context
from tailcap.core.limits import Limits
from tailcap.credit.curves import ZERO_CURVE
from tailcap.credit.ratings import RATING_SCALE
from tailcap.ingest import read_assumption_table
from tailcap.ingest.files.marks import Mark, classify_number_format, read_format_marks
from tailcap.ingest.files.workbook import xlsx as xlsx_scanner
from tailcap.portfolio.lgd_table import LGD_TABLE
from tests.ingest.uploads import column, dataset, first_error, preview, read_with, upload, warnings_of
from tests.ingest.workbooks import Shown, ods, rewrite_sheet, xls, xlsb, xlsx
from tests.support import problems_of

every_format = pytest.mark.parametrize("write", [xlsx, xlsb, xls, ods])


def percent(value):
    return Shown(value, "0.00%")


@every_format
def test_a_table_that_starts_away_from_the_corner(write):
    content = write(Loans=[[None], [None, "Loans"], [None, "id", "ead", "pd"], [None, "a", 1234.5, percent(0.012)]])
    assert upload(content).portfolio.table.select("id", "ead", "pd").rows() == [("a", 1234.5, 0.012)]
    assert preview(content).format.format == write.__name__


@every_format
@pytest.mark.parametrize(
    ("header", "mapping"),
    [("PD", None), ("PD (%)", None), ("PD", {"units": {"pd": "percent"}}), ("PD", {"decimal": ","})],
)
@pytest.mark.parametrize(
    "cells",
    [
        [percent(0.012), percent(0.00123456789012), percent(0.01234)],
        [Shown(value, '0.00"%"') for value in (1.2, 0.123456789012, 1.234)],
        [Shown(value, '0" bp"') for value in (120, 12.3456789012, 123.4)],
    ],
)
def test_a_rate_is_read_as_it_is_shown_with_all_its_digits(write, header, mapping, cells):
    content = write(Loans=[["ead", header], *([100, cell] for cell in cells)])
    assert column("pd", content, mapping) == [0.012, 0.00123456789012, 0.01234]


def test_any_percentages_equal_their_csv():
    shown = np.random.default_rng(6).uniform(0, 100, 300).round(7)
    content = xlsx(Loans=[["ead", "LGD (%)"], *([100, percent(float(f"{each:.7f}e-2"))] for each in shown)])
    assert column("lgd", content) == column("lgd", "ead,LGD (%)\n" + "\n".join(f"100,{each}%" for each in shown))


@every_format
def test_percentages_in_a_dataset_and_in_a_joined_sheet(write):
    grades = [["grade", "rate"], ["g1", Shown(0.5, '0.00"%"')], ["g2", Shown(2, '0.00"%"')]]
    assert dataset(write(Grades=grades))["rate"].to_list() == [0.005, 0.02]
    content = write(Loans=[["ead", "grade"], [100, "g2"], [200, "g1"]], Grades=grades)
    mapping = {"joins": [{"sheet": "Grades", "on": "grade", "columns": {"pd": "rate"}}], "units": {"pd": "percent"}}
    assert column("pd", content, mapping) == [0.02, 0.005]


def test_a_percentage_proves_no_decimal_mark_and_text_keeps_its_value():
    rows = [["ead", "drawn", "pd"], ["1.234", "1.000,5", percent(0.012)], ["2.500", "7,25", Shown("0,5%", "0.00%")]]
    assert column("ead", xlsx(Loans=rows[:2])) == [1234]
    assert column("pd", xlsx(Loans=[rows[0], rows[2]])) == [0.005]


def test_bare_numbers_among_percentages_get_a_warning():
    rows = [["ead", "pd"], [1, percent(0.012)], [1, 0.5], [1, 0]]
    assert warnings_of(xlsx(Loans=rows))["mixed_number_formats"].rows == (3,)
    assert not warnings_of(xlsx(Loans=rows[:2]))


@pytest.mark.parametrize(
    ("codes", "mark"),
    [
        (["0%", "0.0 %", '[Red]0.00%;(0.00%);"-"', "#,##0.00%_)"], Mark.PERCENT),
        (['0.00"%"', r"0.0\%", '0.0" % p.a."', r"0\ \%"], Mark.PERCENT_SIGN),
        (['0"bp"', '0.0" bps"', r"0\ \b\p"], Mark.BASIS_POINTS),
        (["#,##0,", '0.0,,"m"', '#,##0,"k";(#,##0,)', "#,.0"], Mark.SCALED),
        (['0" months"', '0 "days"', '0"M"', '0" mths"', r"0\d", 'General" mo"'], Mark.MONTHS_OR_DAYS),
        (["General", "#,##0.00", "0.00_%", '"GBP" #,##0', "[$€-407]#,##0", '0;0;0;"%"', "mmm d, yyyy"], None),
    ],
)
def test_number_formats(codes, mark):
    assert [classify_number_format(code) for code in codes] == [mark] * len(codes)


@every_format
def test_an_amount_shown_in_thousands_is_read_whole_with_a_warning(write):
    content = write(Loans=[["id", "ead"], ["a", Shown(2_500_000, "#,##0,")]])
    assert column("ead", content) == [2_500_000]
    assert warnings_of(content)["number_format_not_applied"].rows == (2,)


@every_format
def test_an_error_cell_is_rejected_or_warned_of_and_not_available_is_missing(write):
    header = ["ead", "obligor_id", "lgd"]
    problem = first_error(write(Loans=[header, [1, "a", 0.4], [2, "b", "#DIV/0!"]]))
    assert (problem.row, problem.column, problem.value) == (3, "lgd", "#DIV/0!")
    warnings = warnings_of(write(Loans=[header, [1, "a", 0.4], [2, "#REF!", "#N/A"]]))
    assert [(each.code, each.rows, each.message.split()[0]) for each in warnings.values()] == [
        ("error_cell", (3,), "obligor_id")
    ]


SPELLINGS = {
    "prefix": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=", 1),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "attributes reversed": lambda xml: re.sub(r"<c ([^>]*)>", lambda tag: f"<c {' '.join(tag[1].split()[::-1])}>", xml),
    "indented": lambda xml: re.sub(r"(<c |<f>|<v>|</c>|</row>)", r"\n  \1", xml).replace(' t="', '\n t="'),
    "no positions": lambda xml: re.sub(r' r="\w+"', "", xml),
    "comment": lambda xml: xml.replace("<sheetData>", '<sheetData><!-- <c r="A2" t="e"><v>#REF!</v></c> -->'),
}


@pytest.mark.parametrize("change", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("chunk", [64, 2**20])
def test_marked_cells_are_found_in_any_spelling_of_the_xml(change, chunk, monkeypatch):
    monkeypatch.setattr(xlsx_scanner, "_CHUNK", chunk)
    rows = [["ead", "pd", "lgd"], [1, Shown(2, '0"%"'), 0.4], [2, percent(0.03), "#DIV/0!"], [3, 0, "=1-0.55"]]
    assert column("pd", rewrite_sheet(xlsx(Loans=rows[:2]), change)) == [0.02]
    errors = problems_of(upload, rewrite_sheet(xlsx(Loans=rows), change))
    assert [(each.row, each.value) for each in errors] == [(3, "#DIV/0!"), (4, "#formula not calculated")]


def by_openpyxl(Loans):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in Loans:
        workbook.active.append(row)
    workbook.save(file)
    return file.getvalue()


@pytest.mark.parametrize("write", [xlsx, by_openpyxl, ods])
@pytest.mark.parametrize("last", [[2, "=1-0.55"], ["=1+1", "=1-0.55"]])
def test_a_formula_that_was_never_calculated_is_rejected(write, last):
    problem = first_error(write(Loans=[["ead", "lgd"], [1, 0.45], last]))
    assert (problem.row, problem.value) == (3, "#formula not calculated")


@pytest.mark.parametrize("write", [xlsx, by_openpyxl, ods])
def test_totals_that_were_never_calculated_are_skipped(write):
    rows = [["id", "rating", "sector", "ead", "undrawn"], ["a", "A", "x", 100, 5], ["b", "B", "y", 250, 7]]
    for label in ("Total", None):
        assert upload(write(Loans=[*rows, [label, None, None, "=SUM(D2:D3)", "=SUM(E2:E3)"]])).total_ead == 350


def test_a_result_that_may_be_a_placeholder_gets_a_warning():
    rows = [["ead", "lgd"], [1, ("=1-0.55", 0.45)], [2, ("=1-1", 0)]]
    assert column("lgd", xlsx(Loans=rows)) == [0.45, 0]
    assert warnings_of(xlsx(Loans=rows))["formula_result_doubtful"].rows == (3,)
    assert not warnings_of(xlsx(Loans=rows[:2]))
    assert warnings_of(xls(Loans=[["ead", "lgd"], [1, 0.4], [2, "=1-0.55"]]))["formula_result_doubtful"].rows == (3,)


@every_format
def test_a_hidden_sheet_is_read_only_by_name_or_behind_a_cover_page(write):
    old, current = [["id", "ead", "pd"], ["a", 5, 0.1]], [["id", "ead"], ["a", 2000]]
    content = write(["Old"], Old=old, Current=current)
    assert (upload(content).total_ead, upload(content, {"sheet": "Old"}).total_ead) == (2000, 5)
    assert "Hidden: Old" in warnings_of(content)["sheet_chosen"].message
    assert dataset(content)["ead"].to_list() == [2000]
    assert first_error(write(["Old"], Old=old, Current=[["Nr", "Betrag"], ["a", 2000]])).code == "missing_column"
    assert warnings_of(write(["Old"], Cover=[["Loan report"]], Old=old))["hidden_sheet_read"].severity == "high"


@every_format
def test_limits_and_damage(write):
    content = write(Loans=[["ead"], [1], [2], [3]])
    assert first_error(content, context=Context(limits=Limits(max_rows=2))).code == "limit_exceeded"
    assert first_error(content[:300]).code == "unreadable_file"


def test_an_xls_file_whose_formats_cannot_be_read_gets_a_warning(monkeypatch):
    monkeypatch.setattr("xlrd.open_workbook", lambda **_: [][0])
    assert warnings_of(xls(Loans=[["ead"], [1]]))["cell_formats_unread"].severity == "high"


def test_a_chart_sheet_is_passed_over():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        chart = workbook.add_chart({"type": "bar"})
        chart.add_series({"values": "=Loans!$A$2:$A$2"})
        workbook.add_chartsheet().set_chart(chart)
        workbook.add_worksheet("Loans").write_column(0, 0, ["ead", 5])
    assert upload(file.getvalue()).total_ead == 5


@pytest.mark.parametrize(
    ("code", "currency"),
    [
        ("[$€-407]#,##0", "€"),
        ('_("$"* #,##0_);_("$"* (#,##0)', "$"),
        ('#,##0 "Kč"', "Kč"),
        ("[$CHF-807] #,##0,", "CHF"),
        ("£0", "£"),
        ("[$-409]#,##0", None),
        ("#,##0_€", None),
    ],
)
def test_the_currency_of_a_number_format(code, currency):
    assert dict(read_format_marks(code)).get(Mark.CURRENCY) == currency


@every_format
def test_a_currency_in_a_number_format_must_be_the_amounts_own(write):
    rows = [["ead", "ccy"], [Shown(100, "[$$-409]#,##0"), "USD"], [Shown(2000, "#,##0 [$JPY]"), "JPY"]]
    assert first_error(write(Loans=rows)).code == "wrong_currency"
    converted = {"columns": {"currency": "ccy"}, "fx_rates": {"USD": 0.9, "JPY": 0.005}}
    assert column("ead", write(Loans=rows), converted) == [90, 10]
    dollars = write(Loans=[row[:1] for row in rows[:2]])
    assert warnings_of(dollars)["other_currency"].severity == "high"
    assert not warnings_of(dollars, currency="USD")
    assert not warnings_of(dollars, {"currencies": {"amounts": "EUR"}})


@every_format
def test_a_term_shown_in_months_needs_its_unit(write):
    content, mapping = write(Loans=[["ead", "maturity"], [1, Shown(18, '0"M"')]]), {"units": {"maturity": "months"}}
    assert warnings_of(content)["number_format_not_applied"].severity == "high"
    assert column("maturity", content, mapping) == [1.5]


@pytest.mark.parametrize(
    ("header", "op", "value", "kept", "warned"),
    [
        ("Risk (%)", "<", 100, [1], True),
        ("Risk (%)", "<", 1, [1], True),
        ("Risk", "<", 1, [1], False),
        ("Risk", "<", 100, [1, 2], True),
        ("Risk", "<", "100%", [1], False),
        ("Risk", "==", "100.00%", [2], False),
        ("Risk", "==", 1, [2], False),
    ],
)
def test_keep_on_cells_that_are_shown_in_percent(header, op, value, kept, warned):
    content = xlsx(Loans=[["ead", header], [1, Shown(1.2, '0.0"%"')], [2, Shown(100, '0.0"%"')]])
    mapping = {"keep": [{"column": header, "op": op, "value": value}]}
    assert column("ead", content, mapping) == kept
    assert ("filter_unit_assumed" in warnings_of(content, mapping)) == warned


@pytest.mark.parametrize("key", ["1.5", "150.00%", "150%"])
def test_values_match_a_percentage_by_its_value(key):
    mapping = {"columns": {"defaulted": "RW"}, "values": {"defaulted": {key: True, "*": False}}}
    assert column("defaulted", xlsx(Loans=[["ead", "RW"], [1, percent(1)], [2, percent(1.5)]]), mapping) == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("kind", "headers", "key", "field", "expected"),
    [
        (RATING_SCALE, ["Grade", "PD (%)"], "G1", "pd", {"G1": 0.02}),
        (LGD_TABLE, ["Seniority", "Recovery (%)"], "senior", "lgd", {"senior": 0.98}),
        (ZERO_CURVE, ["tenor", "rate (%)"], 1, "rates", (0.02,)),
    ],
)
def test_an_assumption_takes_percent_cells_under_a_percent_header(kind, headers, key, field, expected):
    def read(file, options, context):
        return read_assumption_table(file, options, kind.from_table, context)

    assert getattr(read_with(read, xlsx(Table=[headers, [key, percent(0.02)]])), field) == expected
