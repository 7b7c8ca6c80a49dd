"""Each field of the mapping, on files small enough to work out by hand."""

from datetime import date

import polars as pl
import pytest

from tailcap.core.assumptions import Assumption
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.sources import MemorySources
from tailcap.tables.filters import RowFilter, apply_filter
from tests.ingest.uploads import column, dataset, first_error, preview, upload, warnings_of, workbook
from tests.support import problems_of

GRADES = {"A": 0.01, "B": 0.02, "C": 0.05, "D": 0.1, "G": 0.3}
FIRE = "id,date,balance,currency_code\na,2026-12-31T00:00:00Z,12345,EUR\n"


@pytest.mark.parametrize(
    "content, field, value, name, expected",
    [
        ('id,ead\na,"1,234"\n', "decimal", ".", "ead", [1234]),
        ("id;ead\na;1.234\n", "decimal", ",", "ead", [1234]),
        ("ead,maturity_date\n1,03/04/2026\n", "date_format", "MDY", "maturity_date", [date(2026, 3, 4)]),
        (
            "ead,maturity_date\n1,030426\n",
            "date_format",
            {"maturity_date": "%d%m%y"},
            "maturity_date",
            [date(2026, 4, 3)],
        ),
        ("ead,pd\n1,0.5\n1,1.1\n", "units", {"pd": "percent"}, "pd", [0.005, 0.011]),
        ("ead,PD (%)\n1,0.5\n", "units", {"PD (%)": "fraction"}, "pd", [0.5]),
        ("ead,pd\n1,2%\n1,0.5\n", "units", {"pd": "percent"}, "pd", [0.02, 0.005]),
        ("ead,interest_rate\n1,4.25\n", "units", {"interest_rate": "percent"}, "interest_rate", [0.0425]),
        ("ead,maturity\n1,730\n", "units", {"maturity": "days"}, "maturity", [2]),
        ("EAD (EUR m),id\n1.5,a\n", "units", {"amounts": "millions"}, "ead", [1.5e6]),
        (FIRE, "units", {"amounts": "cents"}, "drawn", [123.45]),
        ("ead,rating\n1,A\n1,D\n1,G\n", "rating_scale", GRADES, "rating", ["A", "D", "G"]),
        ("ead,rating\n1,A\n1,B\n1,C\n1,D\n", "rating_scale", "sp", "rating", ["A", "B", "C", "D"]),
        ("ead,obligor_id\n1,NA\n1,NA\n", "missing", ["NA"], "obligor_id", [None, None]),
        ("ead,lgd\n1,NaN\n1,0.5\n", "missing", ["NaN"], "lgd", [None, 0.5]),
        ("ead,seniority\n1,SNR\n", "values", {"seniority": {"snr": "senior"}}, "seniority", ["senior"]),
        ("id,ead,part\na,1,1\na,1,2\n", "columns", {"id": ["id", "part"]}, "id", ["a|1", "a|2"]),
        ("id,ead\na,$5\n", "fx_rates", None, None, None),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_an_error_names_the_field_that_settles_it(content, field, value, name, expected):
    assert field in first_error(content).remedy
    if name is not None:
        assert column(name, content, {field: value}) == expected


def test_the_rest_of_the_file_settles_what_it_can():
    assert column("ead", 'ead,pd\n"1,234",0.01\n') == column("ead", "ead;pd\n1.234;0,01\n") == [1234]
    assert column("maturity_date", "ead,maturity_date,start\n1,03/04/2026,31/01/2020\n") == [date(2026, 4, 3)]


def test_units_in_headers_and_cells_are_applied():
    content = "ead,Coupon (%),Maturity (months),original_maturity\n1,4.9,36,60 months\n"
    assert upload(content).portfolio.table.row(0) == ("1", 1, 0.049, 3, 5)
    assert "unit_from_header" in warnings_of(content)
    assert column("lgd", "ead,lgd\nEUR,%\n1,45\n") == [0.45]


@pytest.mark.parametrize(
    "content, code",
    [
        ("ead,pd\n1,0.3\n1,0.5\n1,0.9\n", "unit_doubtful"),
        ("ead,maturity\n1,36\n1,60\n1,12\n", "unit_doubtful"),
        ("ead,currency\n1,USD\n", "other_currency"),
        ("ead,id\n1,3.45E+71\n", "id_rounded"),
        ("ead,sector\n1,Energy\n1,energy\n", "similar_sectors"),
        ("ead,country\n1,France\n", "not_a_code"),
        ("ead,ldg\n1,0.4\n", "unknown_column"),
        ("balance,id\n1,a\n", "header_matched"),
    ],
)
def test_what_may_be_a_mistake_is_warned_of(content, code):
    assert list(warnings_of(content)) == [code]


def test_a_clean_file_has_no_warning():
    assert not warnings_of("ID,EAD,PD,desk\na,1,0.01,x\nb,2,0.02,y\n")


def test_the_mapping_wins_and_its_headers_are_not_matched_again():
    mapping = {
        "columns": {"obligor_id": "country", "ead": "loan  AMOUNT"},
        "constants": {"pd": 0.01},
        "ignore": ["lgd"],
    }
    table = upload("country,Loan amount,ead,pd,lgd\nFrance,5,6,0.5,9\n", mapping).portfolio.table
    assert table.row(0, named=True) == {
        "id": "1",
        "obligor_id": "France",
        "ead": 5,
        "pd": 0.01,
        "Loan amount": 5,
        "ead_in_file": 6,
        "pd_in_file": 0.5,
    }


def test_a_header_that_only_resembles_a_column_does_not_stop_a_mapped_file():
    assert column("Interest Rate", "due,Interest Rate\n1,4.25\n", {"columns": {"ead": "due"}}) == [4.25]


def test_what_a_mapping_gives_is_in_our_units():
    mapping = {
        "columns": {"pd": "pd"},
        "units": {"pd": "percent"},
        "values": {"pd": {"def": 1}},
        "constants": {"pd": 0.5},
    }
    assert column("pd", "ead;pd\n1;1,5\n1;def\n1;\n", mapping) == [0.015, 1, 0.5]


def test_a_value_map_may_cover_the_rest_and_the_empty():
    mapping = {"columns": {"defaulted": "status"}, "values": {"status": {"Charged Off": True, "*": False, "": None}}}
    assert column("defaulted", "ead,status\n1,Charged Off\n1,Current\n1,\n", mapping) == [True, False, None]


def test_several_headers_make_a_sum_or_weights():
    mapping = {"columns": {"ead": ["a", "b"], "sector_weights": {"energy": "S1", "trade": "S2"}}}
    table = upload("a,b,S1,S2\n1,2,60%,40%\n4,,,\n", mapping).portfolio.table
    assert table["ead"].to_list() == [3, 4]
    assert table["sector_weights"].to_list() == [{"energy": 0.6, "trade": 0.4}, None]


def test_fx_rates_convert_every_amount_of_a_row():
    content, mapping = "ead,turnover,ccy\n100,10,usd\n100,10,EUR\n", {"fx_rates": {"USD": 0.5}, "control_total": 150}
    assert upload(content, mapping).portfolio.table.drop("id").rows() == [(50, 5, "USD"), (100, 10, "EUR")]
    problem = first_error(content + "1,1,GBP\n", mapping)
    assert (problem.code, problem.row, problem.value) == ("missing_rate", 4, "GBP")


def test_rows_and_headers_can_be_pointed_to():
    content = "ead,pd\n9,9\nx,y\n1,0.1\n2,0.1\n3,0.1\n"
    assert column("ead", content, {"header_row": 3, "last_row": 5, "columns": {"ead": "x"}}) == [1, 2]
    assert column("ead", content, {"header_row": 0, "first_row": 5, "headers": ["ead", "pd"]}) == [2, 3]


@pytest.mark.parametrize(
    "op, value, kept",
    [
        (">=", 1000, "b"),
        ("<", "2026-02-01", "a"),
        ("==", "cash", "a"),
        ("!=", "Cash", "bc"),
        ("!=", "", "ab"),
        ("present", None, "ab"),
        ("missing", None, "c"),
        ("in", ["bond", "loan"], "b"),
        ("not_in", ["bond"], "ac"),
        ("contains", "on", "b"),
    ],
)
def test_keep(op, value, kept):
    content = 'id,ead,size,day,kind\na,1,5.5,31/01/2026,Cash\nb,1,"1,200",01/02/2026,Bond\nc,1,,,-\n'
    test = {"column": {">=": "size", "<": "day"}.get(op, "kind"), "op": op, "value": value}
    assert column("id", content, {"keep": [test]}) == list(kept)


def test_a_filter_works_on_typed_columns_and_rejects_what_has_no_order():
    assert apply_filter(RowFilter(column="x", op="in", value=(1, "3")), pl.Series([1.0, 2.0, 3.0])).tolist() == [
        1,
        0,
        1,
    ]
    assert apply_filter(RowFilter(column="x", op="==", value=True), pl.Series([True, False])).tolist() == [1, 0]
    assert (
        problems_of(apply_filter, RowFilter(column="x", op=">", value="BBB"), pl.Series(["A"]))[0].code
        == "invalid_filter"
    )
    assert first_error("ead,x\n1,2\n1,two\n", {"keep": [{"column": "x", "op": ">", "value": 1}]}).row == 3


LOANS = [["id", "obligor_id", "ead"], ["a", 7, 10], ["b", 8, 20], ["c", 7, 30]]


def test_a_join_takes_ratings_from_a_sheet_a_dataset_or_records():
    excel = workbook(Loans=LOANS, Names=[["Client", "S&P"], [7, "AA"], [9, "B"]])
    names = [{"Client": 7.0, "S&P": "AA"}]
    context = Context(MemorySources(datasets={"names": Dataset(pl.DataFrame(names))}))
    for source in ({"sheet": "Names"}, {"dataset_id": "names"}, {"records": names}):
        join = {**source, "on": {"obligor_id": "Client"}, "columns": {"rating": "S&P"}}
        assert column("rating", excel, {"joins": [join]}, context=context) == ["AA", None, "AA"]
    assert warnings_of(excel, {"joins": [join]})["unmatched_key"].rows == (3,)
    assert first_error(excel, {"joins": [join | {"unmatched": "refuse"}]}).row == 3


def test_a_join_never_multiplies_rows():
    items = [{"id": "a", "value": 1}, {"id": "a", "value": 1}, {"id": "a", "value": 2}, {"id": "b", "value": 5}]
    join = {"records": items, "on": "id", "columns": {"collateral_value": "value"}}
    assert first_error(workbook(Loans=LOANS), {"joins": [join]}).code == "repeated_key"
    assert column("collateral_value", workbook(Loans=LOANS), {"joins": [join | {"repeated": "sum"}]}) == [4, 5, None]


@pytest.mark.parametrize(
    "mapping, parameter",
    [
        ({"columns": {"lgd": "loss"}}, "mapping.columns.lgd"),
        ({"units": {"lgd": "percent"}}, "mapping.units"),
        ({"units": {"pd": "months"}}, "mapping.units"),
        ({"constants": {"lgd": 45}}, "mapping.constants"),
        ({"keep": [{"column": "kind", "op": "present"}]}, "mapping.keep"),
        ({"date_format": "dd/mm/yyyy"}, "mapping.date_format"),
        ({"header_row": 9}, "mapping.header_row"),
        ({"fx_rates": {"EUR": 2}}, "mapping.fx_rates"),
        ("unsaved", "mapping"),
    ],
    ids=str,
)
def test_a_mistake_in_the_mapping_is_named(mapping, parameter):
    assert first_error("ead,pd\n1,0.1\n", mapping).parameter == parameter


def test_a_saved_mapping_serves_by_name_and_its_version_is_noted():
    saved = Assumption(kind="mapping", name="core", version=3, value={"columns": {"ead": "x"}})
    context = Context(MemorySources(assumptions={("mapping", "core"): saved}))
    assert column("ead", "x\n5\n", "core", context=context) == [5]
    assert [(each.name, each.version) for each in context.assumptions] == [("core", 3)]


def test_a_json_document_brings_its_own_terms_and_options_win():
    document = """{"name": "q4", "currency": "USD", "as_of": "2026-12-31", "rating_scale": {"G": 0.3},
        "mapping": {"columns": {"ead": "x"}}, "exposures": [{"x": 5, "rating": "G"}]}"""
    read = upload(document, currency="GBP")
    assert (read.name, read.total_ead, read.portfolio.own_grades) == ("q4", 5, True)
    assert (read.portfolio.terms.currency, read.portfolio.terms.as_of) == ("GBP", date(2026, 12, 31))


def test_a_dataset_takes_the_same_mapping():
    mapping = {
        "columns": {"bad": "y"},
        "values": {"bad": {"1": 0, "2": 1}},
        "units": {"rate": "percent"},
        "types": {"zip": "text"},
    }
    assert dataset("y;rate;zip\n2;0,323;10115\n", mapping).to_dicts() == [{"bad": 1, "rate": 0.00323, "zip": "10115"}]
    assert problems_of(dataset, "day,x\n03/04/2026,1\n")[0].code == "ambiguous_date"


def test_a_dry_run_lists_problems_and_suggests_what_solves_them():
    content = "loan_amnt,grade,purpose,Coupon\n100,A,car,4.5\n200,G,house,5\n300,A,car,6\n"
    first = preview(content)
    assert (first.valid, first.problems[0].code, first.row_count, first.own_grades) == (
        False,
        "missing_column",
        3,
        ("A", "G"),
    )
    assert [(each.value, each.rows) for each in first.columns[1].values] == [("A", 2), ("G", 1)]
    assert first.first_rows[0] == {"loan_amnt": "100", "grade": "A", "purpose": "car", "Coupon": "4.5"}
    second = preview(content, first.suggested_mapping | {"rating_scale": GRADES})
    assert (second.valid, second.reconciliation.accepted.amount, second.columns[0].read_as) == (True, 600, ("ead",))
    assert second.mapped_rows[0].items() >= {"ead": 100, "rating": "A", "sector": "car", "coupon": 0.045}.items()


def test_a_tripartite_template_needs_no_mapping_and_reconciles():
    headers = (
        "1_Portfolio_id;3_Portfolio_name;4_Portfolio_currency;6_Valuation_date;12_CIC_code;14_Code;24_Market_valuation"
    )
    rows = [
        f"{share_class};Fund;USD;2026-12-31;{holding}"
        for share_class in "AB"
        for holding in ("DE21;X1;10,5", "FR11;X2;20")
    ]
    read = upload("\n".join([headers, *rows]), {"constants": {"lgd": 0.6}})
    assert read.portfolio.table.select("id", "market_value", "lgd").rows() == [("X1", 10.5, 0.6), ("X2", 20, 0.6)]
    assert (read.name, read.portfolio.terms.currency, read.portfolio.terms.as_of) == ("Fund", "USD", date(2026, 12, 31))
    assert [(each.reason, each.rows, each.amount) for each in read.reconciliation.excluded] == [("template", 2, 30.5)]
