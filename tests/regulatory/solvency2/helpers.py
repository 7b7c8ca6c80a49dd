"""Short ways to run holdings, and a portfolio with something in every module."""

import csv
from pathlib import Path

from tests.support import run

RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", None)
"""Steps 0 to 6, then unrated."""


def flat(rate):
    return {"tenors": [1], "rates": [rate]}


def solve(*exposures, regime="2015", sources=None, **parameters):
    """Each holding is worth 100 unless it says otherwise."""
    holdings = [{"market_value": 100} | exposure for exposure in exposures]
    return run("solvency2", {"regime": regime, "exposures": holdings, **parameters}, sources)


def column(finished, name):
    return finished.tables["rows"][name].to_list()


def published(name):
    """A table in per cent, from a transcription that was made apart from the one in the source."""
    with (Path(__file__).parent / name).open() as file:
        return list(csv.DictReader(file))


PORTFOLIO = [
    {"id": "a1", "group_id": "a", "rating": "A", "market_value": 400, "nominal": 390, "coupon": 0.04, "maturity": 7.5},
    {"id": "a2", "group_id": "a", "rating": "BBB", "market_value": 150, "duration": 12, "currency": "USD"},
    {
        "id": "covered",
        "group_id": "a",
        "instrument": "covered_bond",
        "rating": "AAA",
        "market_value": 700,
        "duration": 6,
    },
    {"id": "bund", "exposure_class": "sovereign", "country": "DE", "market_value": 900, "duration": 9},
    {"id": "abs", "instrument": "securitisation", "credit_quality_step": 1, "market_value": 90, "duration": 3},
    {"id": "project", "qualifying_infrastructure": "project", "market_value": 20, "duration": 16},
    {"id": "share", "instrument": "equity", "equity_type": "type1", "market_value": 200, "currency": "USD"},
    {"id": "venture", "instrument": "equity", "equity_holding": "strategic", "market_value": 60},
    {"id": "office", "instrument": "property", "market_value": 450},
    {"id": "cash", "instrument": "cash", "rating": "A", "market_value": 300},
    {"id": "treaty", "instrument": "reinsurance", "rating": "AA", "market_value": 500},
    {"id": "late", "instrument": "overdue_receivable", "market_value": 10},
    {"id": "home", "exposure_class": "retail_mortgage", "market_value": 80, "property_value": 90, "duration": 8},
    {"id": "payable", "instrument": "liability", "market_value": 40, "currency": "GBP"},
    {
        "id": "cds",
        "instrument": "credit_derivative",
        "rating": "A",
        "market_value": 2,
        "market_exposure": 120,
        "underlying_rating": "BB",
        "credit_spread": 0.02,
        "spread_duration": 4,
    },
]
CURVES = {"EUR": {"tenors": [1, 10, 30], "rates": [0.02, 0.028, 0.03]}, "USD": flat(0.04)}
BUSINESS = {
    "liabilities": {"records": [{"time": 25, "amount": 2500}, {"time": 3, "amount": 100, "currency": "USD"}]},
    "life": 300,
    "health": 50,
    "non_life": 200,
    "intangible_assets": 10,
    "operational": {"life_premium": 1000},
    "net_charges": {"life": 250},
    "future_discretionary_benefits": 400,
    "deferred_tax_adjustment": -60,
    "capital_add_on": 5,
    "own_funds": 2000,
}
