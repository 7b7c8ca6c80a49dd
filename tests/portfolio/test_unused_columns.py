"""What a run says of the columns and parameters that it did not use."""

from datetime import date

import pytest

from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.ingest import UploadOptions, read_portfolio
from tests.pricing.helpers import codes, quote
from tests.support import SAMPLE, run
from tests.test_columns_read import ON_THE_SAMPLE

LOAN = {"exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "lgd": 0.45, "maturity": 2.5}


def warnings_of(change=None, **parameters):
    finished = run("irb", {"regime": "crr3", "exposures": [LOAN, LOAN | (change or {})]} | parameters)
    return {each.code: each for each in finished.warnings if each.code != "unverified_rule"}


@pytest.fixture(scope="module")
def sources():
    portfolio = read_portfolio(SAMPLE, UploadOptions(as_of=date(2026, 12, 31)), Context()).portfolio
    return MemorySources(portfolios={"sample": portfolio})


def test_a_portfolio_that_is_used_whole_gets_no_warning():
    assert not warnings_of()


def test_other_models_columns_and_unknown_ones_are_listed_once():
    (notice,) = warnings_of({"coupon": 0.05, "desk": "north"}).values()
    assert (notice.code, notice.severity, notice.columns) == ("columns_not_used", "low", ("coupon", "desk"))
    assert not warnings_of({"desk": "north"}, group_by=["desk"])


@pytest.mark.parametrize("header", ["risk_weight", "Risk Weight", "correlation", "RWA"])
def test_a_column_with_the_name_of_a_figure_does_not_give_it(header):
    notice = warnings_of({header: 0.5})["figure_not_used"]
    assert (notice.severity, notice.columns) == ("high", (header,))


@pytest.mark.parametrize(
    "sign", [{"days_past_due": 91}, {"stage": 3}, {"bankrupt": True}, {"impaired": True}, {"loan_category": "loss"}]
)
def test_an_unread_sign_of_default_is_severe(sign):
    assert warnings_of(sign)["may_be_in_default"].rows == (2,)
    assert "may_be_in_default" not in warnings_of(sign | {"defaulted": True})


@pytest.mark.parametrize("sign", [{"days_past_due": 90}, {"stage": 2}, {"bankrupt": False}, {"loan_category": "watch"}])
def test_a_sign_short_of_default_is_only_listed(sign):
    assert set(warnings_of(sign)) == {"columns_not_used"}


def test_an_assumption_that_no_row_needs_is_reported():
    table = {"lgd": {"senior": 0.1}}
    assert "lgd_table" in warnings_of(lgd_table=table)["parameters_not_used"].message
    assert "parameters_not_used" not in warnings_of({"lgd": None}, lgd_table=table)


def test_a_date_that_replaces_the_portfolios_own_is_reported(sources):
    request = {"regime": "crr3", "portfolio_id": "sample"}
    same, other = (run("irb", request | {"as_of": each}, sources) for each in ("2026-12-31", "2025-12-31"))
    (notice,) = set(other.warnings) - set(same.warnings)
    assert notice.code == "as_of_replaced" and "2026-12-31" in notice.message


@pytest.mark.parametrize(("name", "parameters"), ON_THE_SAMPLE, ids=str)
def test_the_sample_portfolio_gets_a_few_warnings_with_the_most_severe_first(sources, name, parameters):
    severities = [each.severity for each in run(name, parameters | {"portfolio_id": "sample"}, sources).warnings]
    assert severities == sorted(severities, key=["high", "medium", "low"].index)
    assert severities.count("high") <= 1 and len(severities) - severities.count("low") <= 6


def test_a_quote_reports_its_unused_columns_too():
    assert not quote()["warnings"]
    found = {each["code"]: each["columns"] for each in quote({"sector": "a", "days_past_due": 200})["warnings"]}
    assert found == {"may_be_in_default": ["days_past_due"], "columns_not_used": ["sector"]}


@pytest.mark.parametrize(("currency", "warned"), [("CZK", False), ("EUR", True)])
def test_a_quote_warns_of_collateral_that_names_another_currency(currency, warned):
    cash = {"collateral_type": "cash", "collateral_value": 1e5, "collateral_currency": "CZK"}
    assert ("other_currency" in codes(quote(cash, currency=currency))) == warned


def test_a_linked_tables_unread_columns_are_listed():
    cash = {"protection_id": "p", "exposure_id": "1", "collateral_type": "cash", "collateral_value": 1e5}
    notice = warnings_of(protections={"records": [cash | {"guarantor_turnover": 1e7}]})["columns_not_used"]
    assert notice.message.startswith("In protections") and notice.columns == ("guarantor_turnover",)
