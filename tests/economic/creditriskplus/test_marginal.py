"""The expected value is always a whole run with the loan added, less the run without it."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

from tailcap.core.context import Context
from tailcap.economic.creditriskplus.marginal import known_obligor, marginal_capital
from tailcap.portfolio.marginal import KnownObligor, NewLoan
from tests.economic.creditriskplus.helpers import crplus, loan, random_portfolio
from tests.support import problems_of

VARIANCES = {"A": 0.1, "B": 0.25, "C": 0.2}
PORTFOLIOS = {
    "large": (random_portfolio(6000), {"loss_unit": 20, "banding": "split"}),
    "correlated": (random_portfolio(1500), {"loss_unit": 10, "banding": "split", "sector_covariance": 0.15}),
    "small": (random_portfolio(30), {"loss_unit": 1, "banding": "split"}),
    "whole": (random_portfolio(12, whole=True), {"loss_unit": 0.25}),
}


def new_loan(ead, pd, lgd=1.0, **given):
    ead = np.atleast_1d(np.array(ead, dtype=float))
    absent = ("rating", "obligor_id", "sector", "sector_weights", "loading", "pd_volatility", "lgd_sd")
    fields = dict.fromkeys(absent) | given
    return NewLoan(ead=ead, lgd=np.full(ead.size, lgd), maturity=np.ones(ead.size), coupon=0, pd=pd, **fields)


def marginal(finished, *arguments, confidence=0.999, **given):
    return marginal_capital(finished, new_loan(*arguments, **given), confidence, Context()).capital


def capital(finished):
    return finished.result_json["measures"][0]["es"] - finished.result_json["expected_loss"]


@cache
def base(name):
    return with_loans(name, [])


def with_loans(name, loans, **more):
    exposures, parameters = PORTFOLIOS[name]
    return crplus([*exposures, *loans], sector_variances=VARIANCES, **parameters | more)


@pytest.mark.parametrize("name", PORTFOLIOS)
@pytest.mark.parametrize(
    ("share", "pd", "placed"),
    [
        (0.002, 0.01, {"sector": "B"}),
        (0.02, 0.012, {"sector": "A"}),
        (0.05, 0.3, {"sector_weights": {"A": 0.3, "B": 0.5}}),
        (0.5, 0.02, {"sector": "C"}),
        (0.5, 0.0002, {"sector": "C"}),
        (0.05, 0.02, {"sector": "C", "lgd": 0.4, "lgd_sd": 0.3}),
    ],
)
def test_a_new_obligor(name, share, pd, placed):
    ead = float(np.ceil(share * base(name).result_json["ead"]))
    expected = capital(with_loans(name, [loan(ead, pd, id="new", **placed)])) - capital(base(name))
    # A portfolio too lumpy to have a density is put on a coarser grid, of about ES / 2,700 a step.
    accuracy = 1e-3 if name in ("large", "whole") else 1e-2
    assert marginal(base(name), ead, pd, **placed) == pytest.approx([expected], rel=accuracy)


@pytest.mark.parametrize("name", PORTFOLIOS)
@pytest.mark.parametrize("share", [0.02, 1])
def test_more_to_the_largest_obligor_costs_more_than_to_a_new_one(name, share):
    largest = max(PORTFOLIOS[name][0], key=lambda row: row["ead"])
    ead = float(np.ceil(share * largest["ead"]))
    more = largest | {"id": "new", "obligor_id": largest["id"], "ead": ead}
    expected = capital(with_loans(name, [more])) - capital(base(name))
    found = marginal(base(name), ead, largest["pd"], obligor_id=largest["id"])
    assert found == pytest.approx([expected], rel=1e-3 if name == "large" else 5e-3)
    assert found > marginal(base(name), ead, largest["pd"], sector=largest["sector"])


def test_more_to_an_obligor_with_a_random_lgd():
    large = loan(40_000, 0.02, id="large", sector="A", lgd=0.5, lgd_sd=0.25)
    before = with_loans("small", [large])
    found = marginal(before, 400, 0.02, lgd=0.5, obligor_id="large")
    more = large | {"id": "more", "obligor_id": "large", "ead": 400, "lgd_sd": 0}
    assert found == pytest.approx([capital(with_loans("small", [large, more])) - capital(before)], rel=0.01)


def test_a_tiny_loan_costs_its_euler_contribution_at_any_size():
    """The contribution per unit of loss of a loan that is tiny but in the portfolio."""
    finished = with_loans("large", [loan(1, 0.01, id="tiny", sector="B")], contributions=0.999, loss_unit=1)
    slope = finished.tables["rows"]["es_contribution"][-1] - 0.01
    sizes = np.array([1e-6, 1e-3, 1])
    assert marginal(base("large"), sizes, 0.01, sector="B") == pytest.approx(slope * sizes, rel=1e-3)


def test_a_run_read_back_from_parquet_gives_the_same():
    def read_back(table):
        table.write_parquet(file := io.BytesIO())
        return pl.read_parquet(file.getvalue())

    finished = with_loans("small", [loan(900, 0.02, id="mixed", sector_weights={"A": 0.4})])
    stored = replace(finished, tables={name: read_back(table) for name, table in finished.tables.items()}, _memos={})
    assert marginal(stored, 500, 0.02, obligor_id="mixed") == marginal(finished, 500, 0.02, obligor_id="mixed") > 0


def test_any_level_is_served():
    more = [loan(5000, 0.03, id="new", sector="B")]
    expected = capital(with_loans("large", more, confidence=[0.9])) - capital(with_loans("large", [], confidence=[0.9]))
    assert marginal(base("large"), 5000, 0.03, sector="B", confidence=0.9) == pytest.approx([expected], rel=1e-3)


def test_a_loan_that_dwarfs_the_portfolio_and_a_portfolio_that_cannot_lose():
    """With a PD of 0.05%, all of the loan's expected loss lies in the worst 0.1%."""
    alone = 1e15 * 0.0005 * (1000 - 1)
    assert marginal(base("small"), [1e15, 0], 0.0005, sector="A") == pytest.approx([alone, 0], rel=1e-6)
    assert marginal(crplus([loan(1, 0)]), 1e15, 0.0005) == pytest.approx([alone], rel=1e-6)
    assert marginal(base("small"), 1e15, 0.01, sector_weights={}) == pytest.approx([1.04e15], rel=1e-3)


def test_what_the_run_knows_of_an_obligor():
    rows = [loan(10, 0.02, obligor_id="é", rating="BB"), loan(5, 0.02, obligor_id="é", rating="BB"), loan(7, 1, id="d")]
    finished = crplus([{"id": str(at)} | row for at, row in enumerate(rows)])
    assert known_obligor(finished, "é") == KnownObligor(0.02, "BB", 15)
    assert known_obligor(finished, "z") is None
    assert problems_of(marginal, finished, 1, 0.01, obligor_id="d")[0].code == "obligor_defaulted"


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ({}, "missing_value"),
        ({"sector": "Z"}, "unknown_sector"),
        ({"sector_weights": {"A": 0.7, "B": 0.7}}, "out_of_range"),
        ({"sector": "B", "obligor_id": "L0"}, "obligor_disagrees"),
        ({"sector": "A", "confidence": 1 - 1e-12}, "out_of_range"),
        ({"sector": "A", "lgd": 0.05, "lgd_sd": 0.4}, "out_of_range"),
    ],
)
def test_invalid_requests_are_rejected(given, code):
    assert problems_of(marginal, base("small"), 100, 0.01, **given)[0].code == code
