"""Each amount's currency, in a file and in its joins. Expected values are by hand, at 0.04 euros a crown."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.ingest import read_dataset
from tailcap.portfolio.records import portfolio_from_records
from tests.ingest.uploads import column, dataset, first_error, read_with, upload, warnings_of, workbook
from tests.support import problems_of

RATES = {"fx_rates": {"CZK": 0.04, "USD": 0.5}}
LOANS = "id,ead\na,1000\nb,2000\n"


@pytest.mark.parametrize("rates", [RATES, {}], ids=["fx_rates", "none"])
@pytest.mark.parametrize(
    "name, header",
    [
        ("collateral_value", "collateral_currency"),
        ("guarantee_amount", "guarantee_currency"),
        ("property_value", "Property Ccy"),
        ("turnover", "turnover_currency"),
    ],
)
def test_a_row_that_names_another_currency_is_warned_of_until_the_mapping_says(name, header, rates):
    content = f"currency,ead,{name},{header}\nEUR,1000000,2500000,CZK\nEUR,1000,500,EUR\nEUR,1000,,CZK\n"
    notice = warnings_of(content, rates)["other_currency"]
    assert (notice.rows, notice.severity) == ((2,), "high") and name in notice.message
    for entry, values in ((header, [100_000, 500, None]), ("EUR", [2_500_000, 500, None])):
        mapping = RATES | {"currencies": {name: entry}}
        assert column(name, content, mapping) == values and not warnings_of(content, mapping)


def test_euro_collateral_of_a_foreign_loan_is_not_converted_in_silence():
    content = "currency,ead,collateral_value,collateral_currency\nCZK,1000,100,EUR\nCZK,1000,100,\n"
    assert warnings_of(content, RATES)["other_currency"].rows == (2,)
    mapping = RATES | {"currencies": {"collateral_value": "collateral_currency"}}
    assert upload(content, mapping).portfolio.table.select("ead", "collateral_value").rows() == [(40, 100), (40, 4)]
    assert warnings_of(content, mapping)["currency_assumed"].rows == (3,)


def test_amounts_can_stay_in_the_portfolios_currency_while_one_is_converted():
    content = "currency,ead,turnover\nUSD,1000,5000\n"
    mapping = RATES | {"currencies": {"amounts": "EUR", "turnover": "CZK"}}
    assert upload(content, mapping).portfolio.table.drop("id").rows() == [("USD", 1000, 200)]


def test_the_entry_for_all_amounts_does_not_settle_an_amounts_own_currency():
    for_all = {"currencies": {"amounts": "EUR"}}
    content = "currency,ead,collateral_value,collateral_currency\nUSD,1,5,CZK\nUSD,1,5,USD\n"
    assert warnings_of(content, for_all)["other_currency"].rows == (2,)
    records = [{"id": "b", "value": 5, "ccy": "CZK"}]
    assert warnings_of(LOANS, for_all | joining(records))["other_currency"].rows == (3,)


def test_each_header_of_a_sum_has_its_own_currency():
    content, mapping = "Loan USD,Loan CZK\n100,1000\n", {"columns": {"ead": ["Loan USD", "Loan CZK"]}}
    assert "other_currency" in warnings_of(content, mapping)
    assert column("ead", content, mapping | RATES | {"currencies": {"Loan USD": "USD", "Loan CZK": "CZK"}}) == [90]


def test_a_column_of_currencies_takes_the_mappings_values():
    mapping = RATES | {"currencies": {"ead": "Money"}, "values": {"Money": {"crowns": "CZK"}}}
    assert column("ead", "ead,Money\n100,crowns\n100,€\n", mapping) == [4, 100]


def test_a_header_or_a_cell_that_contradicts_the_rows_currency_is_reported_with_fx_rates_too():
    assert warnings_of("EAD (EUR),ccy\n100,USD\n100,EUR\n", RATES)["other_currency"].rows == (2,)
    assert column("ead", "ead,ccy\n$100,USD\n100 Kč,CZK\n", RATES) == [50, 4]
    error = first_error("ead,ccy\n$100,USD\nCZK 100,EUR\n", RATES)
    assert (error.code, error.row) == ("wrong_currency", 3)


@pytest.mark.parametrize(
    "currencies, code",
    [
        ({"ead": "USD"}, "missing_rate"),
        ({"ead": "Money"}, "unknown_header"),
        ({"turnover": "USD"}, "unknown_header"),
        ({"pd": "USD"}, "invalid_parameter"),
        ({"undrawn": "USD"}, "invalid_parameter"),
    ],
)
def test_a_currency_that_cannot_be_applied_is_rejected(currencies, code):
    assert first_error("ead,pd\n1,0.1\n", {"currencies": currencies, "constants": {"undrawn": 5}}).code == code


@given(st.lists(st.tuples(st.integers(1, 10**6), st.sampled_from(["EUR", "USD", "CZK"])), min_size=1, max_size=8))
def test_a_column_and_a_join_convert_alike(items):
    rates = RATES["fx_rates"] | {"EUR": 1}
    content = "ead,collateral_value,ccy2\n" + "".join(f"1,{value},{code}\n" for value, code in items)
    values = column("collateral_value", content, RATES | {"currencies": {"collateral_value": "ccy2"}})
    assert values == pytest.approx([value * rates[code] for value, code in items])
    records = [{"id": "a", "value": value, "ccy": code} for value, code in items]
    summed = column("collateral_value", LOANS, joining(records, "ccy", repeated="sum"))
    assert summed == [pytest.approx(sum(values)), None]


def joining(records=None, entry=None, header="value", **options):
    join = {"on": "id", "columns": {"collateral_value": header}, **options} | ({"records": records} if records else {})
    return {"joins": [join]} | (RATES | {"currencies": {"collateral_value": entry}} if entry else {})


@pytest.mark.parametrize("header", ["Currency", "collateral_currency", "value_ccy"])
def test_a_joined_table_names_its_currency(header):
    records = [{"id": "a", "value": 2500, header: "CZK"}, {"id": "b", "value": 10, header: "EUR"}]
    assert warnings_of(LOANS, joining(records))["other_currency"].rows == (2,)
    assert column("collateral_value", LOANS, joining(records, header)) == [100, 10]
    assert column("collateral_value", LOANS, joining(records, "USD")) == [1250, 5]
    assert not warnings_of(LOANS, joining(records, header))


def test_a_joined_header_names_its_currency_and_its_unit():
    found = warnings_of(LOANS, joining([{"id": "a", "Value (CZK m)": 2}], header="Value (CZK m)"))
    assert {"other_currency", "unit_not_applied"} <= found.keys()


@pytest.mark.parametrize(
    "second, entry, code",
    [
        ({"value": 100, "ccy": "CZK"}, None, "mixed_currencies"),
        ({"value": 100, "ccy": None}, None, "mixed_currencies"),
        ({"value": "CZK 100", "ccy": "EUR"}, None, "wrong_currency"),
        ({"value": 100, "ccy": "GBP"}, "ccy", "missing_rate"),
    ],
)
def test_a_sum_never_adds_different_currencies(second, entry, code):
    records = [{"id": "a", "value": 100, "ccy": "EUR"}, {"id": "a"} | second]
    assert first_error(LOANS, joining(records, entry, repeated="sum")).code == code


def test_a_joined_dataset_that_was_converted_is_not_converted_again():
    mapping = RATES | {"currencies": {"value": "ccy"}}
    items = read_with(read_dataset, "id,value,ccy\na,2500,CZK\n", mapping).dataset
    assert (items.table["value"].to_list(), items.currencies) == ([100], {"value": "EUR"})
    for entry in (None, "ccy"):
        context = Context(MemorySources(datasets={"items": items}))
        mapping = RATES | joining(entry=entry, dataset_id="items")
        table = upload("id,ead,ccy\na,1000,USD\n", mapping, context).portfolio.table
        assert table.select("ead", "collateral_value").rows() == [(500, 100)]
        assert "other_currency" not in {each.code for each in context.diagnostics.warnings}


def test_a_dataset_must_name_its_amounts_and_warns_of_mixed_signs():
    assert problems_of(dataset, "value,ccy\n1,CZK\n", RATES)[0].parameter == "mapping.fx_rates"
    dataset("id,value\na,CZK 5\nb,€6\n", context=(context := Context()))
    assert [each.code for each in context.diagnostics.warnings] == ["mixed_currencies"]


@pytest.mark.parametrize(
    "row, warns",
    [
        ({"currency": "USD"}, False),
        ({"collateral_currency": "CZK"}, True),
        ({"collateral_currency": "CZK", "currency": "CZK"}, False),
        ({"collateral_currency": "EUR", "currency": "CZK"}, False),
    ],
)
def test_inline_amounts_stay_in_the_portfolios_currency(row, warns):
    portfolio = portfolio_from_records([{"ead": 1, "collateral_value": 5} | row], context=(context := Context()))
    assert portfolio.table["collateral_value"].to_list() == [5]
    assert [each.code for each in context.diagnostics.warnings] == ["other_currency"] * warns


def test_warnings_about_a_joined_sheet_are_passed_on():
    excel = workbook(
        Loans=[["id", "ead"], ["a", 10], ["b", 20]], Items=[["id", "value"], ["a", 1], ["b", 2], ["Total", 3]]
    )
    notice = warnings_of(excel, joining(sheet="Items"))["lines_skipped"]
    assert notice.message.startswith("In the sheet Items: ") and notice.rows == (4,)


def test_an_id_that_pandas_wrote_with_a_decimal_is_the_whole_number():
    assert dataset("id,x\n1.0,5\n20.0,6\n,7\n")["id"].to_list() == ["1", "20", None]
    assert dataset("id,x\n1.0,5\n1.1,6\n")["id"].to_list() == ["1.0", "1.1"]
    assert column("collateral_value", "id,ead\n1.0,5\n2.0,6\n", joining([{"id": 2, "value": 3}])) == [None, 3]


def titled(title):
    return f"{title}\nid;ead;pd\nA;100;0.01\nB;200;0.02\n"


@pytest.mark.parametrize(
    "title, code, has_unit",
    [
        ("Částky v Kč", "CZK", False),
        ("Currency;CZK", "CZK", False),
        ("Loan book (CZK)", "CZK", False),
        ("All figures in US dollars", "USD", False),
        ("Amounts in Swiss francs", "CHF", False),
        ("CZK million", "CZK", True),
        ("(CZK '000)", "CZK", True),
        ("in TCHF", "CHF", True),
        ("v tis. Kč", "CZK", True),
        ("w tys. zł", "PLN", True),
        ("en milliers d'euros", "EUR", True),
        ("en miles de euros", "EUR", True),
        ("USD Bond Fund", None, False),
        ("Global Bond Fund (USD)", None, False),
        ("Prepared by;Ron", None, False),
        ("Loans in Europe", None, False),
    ],
)
def test_a_title_names_a_currency_and_a_unit(title, code, has_unit):
    found = warnings_of(titled(title), currency="SEK")
    assert ("other_currency" in found, "unit_not_applied" in found) == (code is not None, has_unit)
    assert "other_currency" not in warnings_of(titled(title), currency=code)


@pytest.mark.parametrize(
    "header, code, has_unit",
    [
        ("BalanceCZK", "CZK", False),
        ("Saldo TCHF", "CHF", True),
        ("Balance kCZK", "CZK", True),
        ("Zůstatek (tis. Kč)", "CZK", True),
    ],
)
def test_a_header_names_a_currency_and_a_unit(header, code, has_unit):
    content, mapping = f"id,{header}\nA,100\n", {"columns": {"ead": header}}
    assert "other_currency" in warnings_of(content, mapping)
    assert list(warnings_of(content, mapping, currency=code)) == ["unit_not_applied"] * has_unit


def test_a_title_that_contradicts_the_rows_currency_is_reported_with_fx_rates_too():
    content = "Amounts in EUR\nid,ead,currency\nA,40000,CZK\nB,900,EUR\n"
    assert warnings_of(content, RATES)["other_currency"].rows == (3,)
    for entry, values in (("EUR", [40000, 900]), ("currency", [1600, 900])):
        mapping = RATES | {"currencies": {"amounts": entry}}
        assert column("ead", content, mapping) == values and "other_currency" not in warnings_of(content, mapping)


@pytest.mark.parametrize(
    "columns, key",
    [({"ead": "Loan CZK", "collateral_value": "Extra EUR"}, "amounts"), ({"ead": ["Loan CZK", "Extra EUR"]}, "ead")],
)
def test_one_entry_does_not_settle_headers_in_different_currencies(columns, key):
    content, mapping = "Loan CZK,Extra EUR\n1000,100\n", RATES | {"columns": columns}
    assert "Extra EUR" in warnings_of(content, mapping | {"currencies": {key: "CZK"}})["other_currency"].message
    mapping["currencies"] = {"Extra EUR": "EUR", key: "CZK"}
    assert "other_currency" not in warnings_of(content, mapping)
    assert upload(content, mapping).portfolio.table.select(list(columns)).sum_horizontal().item() == 140


@pytest.mark.parametrize("header", ["Balance EUR", "Balance in reporting currency"])
def test_a_header_that_says_converted_offers_both_readings(header):
    message = warnings_of(f"{header},currency\n100,CZK\n", RATES | {"columns": {"ead": header}})[
        "other_currency"
    ].message
    assert '{"ead": "EUR"}' in message and '{"ead": "currency"}' in message
    assert not warnings_of(f"{header},currency\n100,EUR\n", RATES | {"columns": {"ead": header}})


@pytest.mark.parametrize(
    "amount, denomination", [("collateral_value", "collateral_currency"), ("guarantee_amount", "guarantee_currency")]
)
def test_a_converted_protection_keeps_its_denomination(amount, denomination):
    content = f"ead,{amount},Pledge cur\n100,100,USD\n100,,USD\n"
    for entry in ("USD", "Pledge cur"):
        mapping = RATES | {"currencies": {amount: entry}}
        assert column(denomination, content, mapping) == ["USD", None]
        assert dataset(content, mapping)[denomination].to_list() == ["USD", None]
    assert not warnings_of(content, mapping)
    given = f"ead,{amount},{denomination}\n100,100,CZK\n100,100,\n"
    assert column(denomination, given, RATES | {"currencies": {amount: "USD"}}) == ["CZK", "USD"]
    foreign_loan = f"currency,ead,{amount}\nCZK,100,100\nEUR,100,100\n"
    assert warnings_of(foreign_loan, RATES | {"currencies": {amount: "EUR"}})["currency_assumed"].rows == (2,)


def test_a_converted_exposure_keeps_its_denomination_and_its_collateral_shares_it():
    table = upload(
        "ead,Měna,collateral_value\n100,CZK,50\n", RATES | {"currencies": {"amounts": "Měna"}}
    ).portfolio.table
    assert table["currency"].to_list() == ["CZK"] and "collateral_currency" not in table
    assert "currency" not in upload(LOANS, {"currencies": {"amounts": "CZK"}}).portfolio.table


@pytest.mark.parametrize("entry", ["ccy", "EUR"])
def test_a_joined_protection_keeps_its_denomination(entry):
    records = [
        {"id": "a", "value": 100, "ccy": "USD"},
        *({"id": "b", "value": 1, "ccy": each} for each in ("CZK", "CZK")),
    ]
    assert column("collateral_currency", LOANS, joining(records, entry, repeated="sum")) == ["USD", "CZK"]


def test_a_sum_of_protections_in_several_currencies_has_no_denomination_and_says_so():
    mapping = joining([{"id": "b", "value": 1, "ccy": each} for each in ("CZK", "USD")], "ccy", repeated="sum")
    assert warnings_of(LOANS, mapping)["mixed_currencies"].rows == (3,)


@pytest.mark.parametrize("content, total", [(LOANS, 150), ("id,ead,currency\na,1,CZK\nb,1,EUR\n", 54)])
def test_a_term_of_a_joined_sum_with_no_currency_takes_the_rows(content, total):
    records = [{"id": "a", "value": 100, "ccy": each} for each in ("USD", None)]
    mapping = joining(records, repeated="sum") | RATES | {"currencies": {"value": "ccy"}}
    assert column("collateral_value", content, mapping) == [total, None]
    assert "currency_assumed" in warnings_of(content, mapping)


@pytest.mark.parametrize("pence", ["GBp", "GBX"])
def test_pence_are_a_hundredth_of_a_pound(pence):
    content = f"ead,currency\n1000,{pence}\n10,GBP\n"
    table = upload(content, {"fx_rates": {"GBP": 1.2}}).portfolio.table
    assert table.select("ead", "currency").rows() == [(12, "GBP"), (12, "GBP")]
    assert warnings_of(content, currency="GBP")["other_currency"].rows == (2,)


@pytest.mark.parametrize("eur_rate, codes", [(25, ["implausible_parameter"]), (0.0401, [])])
def test_eur_rate_is_the_inverse_of_the_rate_for_euros(eur_rate, codes):
    found = warnings_of("ead,currency\n10,EUR\n", {"fx_rates": {"EUR": 25}}, currency="CZK", eur_rate=eur_rate)
    assert list(found) == codes
