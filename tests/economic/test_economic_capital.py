"""Each row's economic capital is its contribution to VaR less its expected loss."""

import pytest

from tailcap.economic.measures import LOSS_MEASURES
from tests.support import run

LOAN = {"ead": 1000, "pd": 0.04, "lgd": 0.5, "sector": "a"}
ROWS = [LOAN, LOAN | {"ead": 3000, "guarantee_amount": 500, "guarantor_pd": 0.01}, LOAN | {"pd": 1}]


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("creditriskplus", {}),
        *(("creditmetrics", {"method": method}) for method in ("exact", "asymptotic")),
        ("creditmetrics", {"scenarios": 2000}),
    ],
)
def test_the_rows_add_up_to_the_result(model, parameters):
    request = parameters | {"exposures": ROWS, "recognise_protection": True}
    found = run(model, request | {"contributions": 0.99})
    rows, capital = found.tables["rows"], found.tables["rows"]["economic_capital"].to_numpy()
    assert capital.sum() == pytest.approx(found.result.measures[1].economic_capital)
    # The expected losses are 1000 × 0.02, 2500 × 0.02 + 500 × 0.005, and none in default.
    assert rows["var_contribution"].to_numpy() - capital == pytest.approx([20, 52.5, 0])
    (measure,) = (each for each in LOSS_MEASURES if each.name == "economic_capital")
    assert measure.row_values(rows.drop("economic_capital")) == pytest.approx(capital)  # as an older run stored them
    assert "economic_capital" not in run(model, request).tables["rows"].columns
