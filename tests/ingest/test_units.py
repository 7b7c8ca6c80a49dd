"""Units of sums and datasets, and a dataset's later use in a join or a run. Expected values are by hand."""

import pytest

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.sources import MemorySources
from tailcap.ingest import read_dataset
from tailcap.portfolio.linked import cash_flow_spec, read_linked_table
from tailcap.tables.spec import Column
from tests.ingest.uploads import column, dataset, read_with, upload, warnings_of, workbook

THOUSANDS = {"units": {"amounts": "thousands"}}
SUM = {"columns": {"ead": ["Principal", "Interest"]}}
FLOWS = cash_flow_spec("cash_flows", Column("amount", "amount", ""))


def high(context):
    return [each.code for each in context.diagnostics.warnings if each.severity == "high"]


def holding(content, mapping=None):
    return Context(MemorySources(datasets={"second": read_with(read_dataset, content, mapping).dataset}))


def join(context, name="collateral_value", **mapping):
    mapping["joins"] = [{"dataset_id": "second", "on": "id", "columns": {name: "Value"}}]
    return upload("id,ead\na,1000\n", mapping, context).portfolio.table[name].item()


def read_flows(context):
    portfolio = upload("id,ead\na,1000\n").portfolio
    return read_linked_table(FLOWS, TableSource(dataset_id="second"), portfolio, context).numbers("amount").item()


def test_the_unit_for_all_amounts_scales_a_datasets_known_amounts_and_names_the_other_numbers():
    context = Context()
    table = dataset("id,time,amount,Collateral value,lgd\na,1,400,2,0.5\n", THOUSANDS, context)
    assert table.row(0) == ("a", 1, 400_000, 2000, 0.5) and not context.diagnostics.warnings
    assert dataset("id,Value\na,400\n", THOUSANDS, context)["Value"].item() == 400
    assert high(context) == ["unit_not_applied"]
    assert dataset("id,Value\na,400\n", THOUSANDS | {"currencies": {"Value": "EUR"}})["Value"].item() == 400_000


@pytest.mark.parametrize(
    "title, label, code",
    [
        ("Amounts in CZK\n", "Sum", "other_currency"),
        ("In EUR thousands\n", "Sum", "unit_not_applied"),
        ("", "Sum (EUR 000)", "unit_not_applied"),
    ],
)
def test_a_datasets_title_or_header_is_reported_where_it_is_used(title, label, code):
    content = f"{title}id,time,{label}\na,1,400\n"
    for name, use in (("amount", read_flows), ("Value", join)):
        mapping = {"columns": {name: label}}
        assert use(context := holding(content, mapping)) == 400 and high(context) == [code]
        mapping |= {"units": {name: "thousands"}, "currencies": {name: "EUR"}}
        assert use(context := holding(content, mapping)) == 400_000 and not high(context)


def test_a_joined_sheets_title_is_reported():
    excel = workbook(Loans=[["id", "ead"], ["a", 10]], Items=[["In CZK thousands"], ["id", "Value"], ["a", 1]])
    mapping = {"sheet": "Loans", "joins": [{"sheet": "Items", "on": "id", "columns": {"collateral_value": "Value"}}]}
    assert {"other_currency", "unit_not_applied"} <= warnings_of(excel, mapping).keys()


def test_the_column_of_currencies_that_a_dataset_was_converted_by_is_not_called_unread():
    mapping = {"currencies": {"amount": "currency"}, "fx_rates": {"CZK": 0.04}}
    assert read_flows(context := holding("id,time,amount,currency\na,1,1000,CZK\n", mapping)) == 40
    assert not context.diagnostics.warnings


def test_a_joined_dataset_is_scaled_once():
    for own in ({"units": {"Value": "thousands"}}, None):
        assert join(context := holding("id,Value\na,100\n", own), **THOUSANDS) == 100_000 and not high(context)
    for cell in ("1.2%", "1.2"):
        assert join(holding(f"id,Value\na,{cell}\n"), "pd", units={"pd": "percent"}) == 0.012


def test_each_header_of_a_sum_has_its_own_unit():
    content = "Principal,Interest\n2,30\n"
    assert column("ead", content, SUM | {"units": {"Principal": "thousands"}}) == [2030]
    assert column("ead", content, SUM | {"units": {"Interest": "units", "amounts": "millions"}}) == [2_000_030]
    assert column("ead", content, SUM | {"units": {"ead": "thousands"}}) == [32_000]
    rates = {"columns": {"coupon": ["Base", "Margin"]}, "units": {"Base": "percent", "Margin": "basis_points"}}
    assert column("coupon", "ead,Base,Margin\n1,2,150\n", rates) == [pytest.approx(0.035)]
    assert "unit_not_applied" in warnings_of("A,B (000)\n1,2\n", {"columns": {"ead": ["A", "B (000)"]}})


def test_an_unknown_term_of_a_sum_is_reported():
    content = "id,Principal,Interest\na,#N/A,30\nb,-,41\nc,,17\nd,5,23\n"
    notice = warnings_of(content, SUM)["incomplete_sum"]
    assert (notice.rows, notice.severity) == ((2,), "high")
    assert not warnings_of(content, SUM | {"missing": ["#N/A"]})
    records = [{"id": "a", "Value": each} for each in ("5", "#N/A")]
    joins = [{"records": records, "on": "id", "columns": {"collateral_value": "Value"}, "repeated": "sum"}]
    assert "incomplete_sum" in warnings_of("id,ead\na,1\n", {"joins": joins})
