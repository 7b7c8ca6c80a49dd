"""Every secondary table is read by one function, so the same mistake gets the same error in every model."""

import pytest

from tailcap.catalogue import CALCULATIONS
from tailcap.core.context import Context
from tailcap.core.execution import prepare
from tailcap.core.job import Job
from tailcap.portfolio.records import portfolio_from_records
from tailcap.registry import PORTFOLIO_MODELS
from tests.support import problems_of, run

LOAN = {"id": "a", "exposure_class": "corporate", "ead": 1000, "pd": 0.02, "lgd": 0.5, "maturity": 2}
IMPAIRED = LOAN | {"defaulted": True, "effective_rate": 0.05}
CURVES = {"risk_free_curves": {"EUR": {"tenors": [1, 10], "rates": [0.02, 0.03]}}}
TABLES = {
    "cash_flows": ("irb", {"regime": "crr3", "exposures": [LOAN]}, {"id": "a", "time": 1, "amount": 100}),
    "expected_cash_flows": (
        "impairment",
        {"standard": "ifrs9", "exposures": [IMPAIRED]},
        {"id": "a", "time": 1, "amount": 100},
    ),
    "protections": (
        "standardised",
        {"regime": "crr3", "exposures": [LOAN]},
        {"exposure_id": "a", "protection_id": "p", "collateral_type": "cash", "collateral_value": 100},
    ),
    "liabilities": (
        "solvency2",
        {"regime": "2015", "exposures": [LOAN | {"duration": 2}], **CURVES},
        {"time": 1, "amount": 100},
    ),
}
SPECS = {spec.name: spec for model in PORTFOLIO_MODELS.values() for spec in model.input_tables}


def with_record(table, **changes):
    model, request, record = TABLES[table]
    return run(model, request | {table: {"records": [record, record | changes]}})


def test_every_declared_table_is_tried_here():
    assert SPECS.keys() == TABLES.keys()


@pytest.mark.parametrize("table", [name for name in TABLES if SPECS[name].foreign_keys])
def test_an_id_that_no_exposure_has(table):
    column = next(iter(TABLES[table][2]))
    (error,) = problems_of(with_record, table, **{column: "z"})
    assert (error.code, error.parameter, error.row, error.column, error.value) == ("unknown_id", table, 2, column, "z")


@pytest.mark.parametrize("table", TABLES)
def test_a_required_cell_that_is_empty_and_a_cell_that_is_no_number(table):
    required, amount = SPECS[table].required[-1], list(TABLES[table][2])[-1]
    for code, column, value in (("missing_value", required, None), ("invalid_value", amount, "ten")):
        (error,) = problems_of(with_record, table, **{column: value})
        assert (error.code, error.parameter, error.row, error.column) == (code, table, 2, column)


@pytest.mark.parametrize("table", TABLES)
def test_a_column_that_is_not_read_gets_a_warning(table):
    messages = [each.message for each in with_record(table, Probability=0.5).warnings if each.code == "unknown_column"]
    assert messages == [f"In {table}: The column Probability is not read."]


def test_a_run_records_the_columns_that_it_read():
    portfolio = portfolio_from_records([LOAN | {"loading": 0.3, "desk": "x", "region": "y"}])
    parameters = {"regime": "crr3", "group_by": ["desk"], "cash_flows": {"records": [TABLES["cash_flows"][2]]}}
    prepare(CALCULATIONS["irb"], portfolio, parameters, context := Context()).compute(Job())
    assert {"exposure_class", "ead", "pd", "lgd", "desk"} <= context.columns_read["exposures"]
    assert context.columns_read["exposures"].isdisjoint({"loading", "region"})
    assert context.columns_read["cash_flows"] == {"id", "time", "amount"}
    assert portfolio.columns_read == set()
