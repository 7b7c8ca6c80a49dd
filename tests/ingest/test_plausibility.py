"""Files that could be silently misread, and errors that must not hide one another. Expected values are by hand."""

import pytest
from pydantic import ValidationError

from tailcap.core.context import Context
from tailcap.ingest.mapping import FileMapping
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.single import validate_record
from tailcap.portfolio.table import Terms
from tests.ingest.uploads import column, dataset, first_error, preview, upload, warnings_of
from tests.support import problems_of

BAD_CELLS = "id,ead,pd,rating\na,1,5,AA\nb,2,0.1,ZZ\nc,3,0.1,AA\n"
JOIN = {"records": [{"id": "a", "x": 1}, {"id": "a", "x": 2}], "on": "id", "columns": {"x": "x"}}
THREE = "id,ead,pd\na,100,0.01\nb,200,0.01\nc,50,0.01\n"


@pytest.mark.parametrize(
    "content, mapping, first",
    [
        (BAD_CELLS + "d,1,000,0.1,AA\n", {"control_total": 1006}, "ragged_row"),
        (BAD_CELLS + "d,1\n", None, "ragged_row"),
        (BAD_CELLS.replace("ead", "size"), None, "missing_column"),
        (BAD_CELLS.replace("ead", "EAD (EUR m)"), {"control_total": 6e6}, "ambiguous_unit"),
        (BAD_CELLS, {"columns": {"ead": "Saldo"}, "units": {"ead": "cents"}, "control_total": 1}, "unknown_header"),
        (BAD_CELLS, {"columns": {"lgd": "Loss"}, "keep": [{"column": "id", "op": "present"}]}, "unknown_header"),
        (BAD_CELLS, {"columns": {"currency": "Cur"}, "fx_rates": {"USD": 0.9}}, "unknown_header"),
        (BAD_CELLS, {"constants": {"lgd": 45}}, "out_of_range"),
        (BAD_CELLS, {"units": {"rating": "percent"}}, "invalid_parameter"),
        (BAD_CELLS, {"date_format": "%d%m"}, "invalid_parameter"),
        (BAD_CELLS, {"fx_rates": {"USD": 0.9}}, "missing_column"),
    ],
)
def test_a_dry_run_shows_bad_cells_beside_an_error_of_the_layout_and_nothing_that_follows_from_it(
    content, mapping, first
):
    found = preview(content, mapping)
    assert [each.code for each in found.problems] == [first, "out_of_range", "unknown_rating"]
    assert ([each.row for each in found.problems[1:]], found.problem_count, found.format.format) == ([2, 3], 3, "csv")


def test_an_error_that_stops_the_reading_comes_with_those_before_it():
    found = preview(BAD_CELLS + "d,1,000,0.1,AA\n", {"rating_scale": {"AA": 0.1}, "joins": [JOIN]})
    assert [each.code for each in found.problems] == ["ragged_row", "repeated_key"]
    assert problems_of(dataset, "a,b\n1,2\n3,4\n5,6,7\n")[0].code == "ragged_row"


def test_a_unit_that_makes_a_number_infinite_is_rejected():
    assert first_error("ead\n1e308\n", {"units": {"ead": "billions"}}).value == "1e308"
    assert problems_of(dataset, "x\n1e308\n", {"units": {"x": 1e12}})[0].value == "1e308"


@pytest.mark.parametrize("text", ["a\0b", "\ud800"], ids=["nul", "half"])
def test_a_mapping_with_text_that_cannot_be_stored_is_rejected(text):
    for mapping in ({"constants": {"x": text}}, {"values": {"x": {text: 1}}}, {"missing": [text]}):
        with pytest.raises(ValidationError):
            FileMapping.model_validate(mapping)
    assert FileMapping(constants={"x": r"C:\u0000"}).constants


@pytest.mark.parametrize(
    "content, amounts, warns",
    [
        (THREE + "Yhteensä,350,\n", [100, 200, 50], False),
        (THREE + "Portfolio,350,0.01\n", [100, 200, 50, 350], True),
        (THREE + "Total EAD,351,\n", [100, 200, 50, 351], True),
        (THREE + "Large,351,\n", [100, 200, 50, 351], False),
        (THREE + "Total,350,\nAverage,116.67,0.01\nCount,3,3\n", [100, 200, 50], False),
        (THREE + "Subtotal,350,0.01\nd,7,0.01\nSubtotal,7,0.01\nTotal,357,0.01\n", [100, 200, 50, 7], False),
    ],
)
def test_a_line_that_may_be_a_total_is_never_counted_in_silence(content, amounts, warns):
    assert (column("ead", content), "may_be_total" in warnings_of(content)) == (amounts, warns)


@pytest.mark.parametrize(
    "content, code, mapping",
    [
        ("id,ead\na,1.000\nb,25.000\nc,500\n", "decimal_assumed", {"decimal": ","}),
        ("Amounts in EUR thousands\n" + THREE, "unit_not_applied", {"units": {"amounts": "thousands"}}),
        ("ead,pd\n1,0.03\n1,0.1\n1,0.05\n1,0.4\n1,0.9\n", "unit_doubtful", {"units": {"pd": "percent"}}),
        ("ead,coupon\n1,0.875\n1,0.5\n", "unit_doubtful", {"units": {"coupon": "percent"}}),
        ("ead,LGD downturn\n1,0.5\n", "unknown_column", {"columns": {"lgd": "LGD downturn"}}),
        ("ead,recovery_rate\n1,0.4\n", "unknown_column", {"constants": {"lgd": 0.6}}),
        ("ead,rating\n1,A\n2,D\n", "agency_assumed", {"rating_scale": "sp"}),
        ("ead,rating\n1,A1\n2,B2\n", "agency_assumed", {"rating_scale": {"A1": 0.01, "B2": 0.02}}),
    ],
)
def test_a_warning_is_given_until_the_mapping_settles_it(content, code, mapping):
    assert set(warnings_of(content)) == {code}
    assert not warnings_of(content, mapping)


def test_the_last_row_of_a_triangle_of_correlations_is_no_total():
    assert dataset("name,a,b,c,d\na,1,0.1,0.1,0.3\nb,,1,0.1,0.3\nc,,,1,0.4\nd,,,,1\n").height == 4


def test_cash_among_securities_is_warned_of_and_the_suggested_mapping_leaves_it_out():
    content = "ISIN,name,market_value\nXS1,a,1\nXS2,b,2\nXS3,c,4\n,Net current assets,8\n"
    notice = warnings_of(content)["no_security_code"]
    assert notice.rows == (5,) and '"keep": [{"column": "ISIN", "op": "present"}]' in notice.message
    assert upload(content, preview(content).suggested_mapping).total_ead == 7


def test_a_code_that_is_guarded_from_a_spreadsheet_is_the_code():
    assert column("id", 'id,ead\n="007",1\n="A"&"B",2\n') == ["007", '="A"&"B"']


def test_the_american_spelling_is_the_column_everywhere():
    records = [{"ead": 1, "amortization": "linear"}, {"ead": 1, "amortisation": "annuity"}]
    assert portfolio_from_records(records).table["amortisation"].to_list() == ["linear", "annuity"]
    assert validate_record(records[0], Terms(), None, Context()) == {"ead": 1, "amortisation": "linear"}
    assert column("amortisation", "ead,Amortization\n1,linear\n") == ["linear"]
    assert column("amortisation", "ead\n1\n", {"constants": {"amortization": "linear"}}) == ["linear"]
    mapping = {"columns": {"amortization": "kind"}, "values": {"amortization": {"L": "linear"}}}
    assert column("amortisation", "ead,kind\n1,L\n", mapping) == ["linear"]
