"""One exposure's periods give what a portfolio of the same rows gives."""

from datetime import date

import numpy as np
import pytest

from tailcap.core.context import Context
from tailcap.portfolio.table import Terms
from tailcap.regulatory.basel.parameters import BaselOptions
from tailcap.regulatory.basel.single import rwa_by_period
from tests.regulatory.basel.books import AS_OF, REGIMES, calculated, modelled, random_book
from tests.support import refusal

TERMS = Terms(as_of=date.fromisoformat(AS_OF))
CALCULATIONS = {"irb": "irb", "standardised": "standardised", "floored": "basel"}


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("basis", CALCULATIONS)
def test_each_period_is_a_run_of_one_row(regime, basis):
    for row in random_book(REGIMES.index(regime), 8):
        row |= {"approach": "foundation", "lgd": 0.2}  # above the floor on the mortgages' mean, which one loan skips
        periods = {"drawn": np.array([row["drawn"], 5e6]), "maturity": np.array([0.5, 4.0])}
        found = rwa_by_period(row, TERMS, BaselOptions(regime=regime), basis, periods, Context())
        alone = [row | {name: values[at] for name, values in periods.items()} for at in range(2)]
        assert found == pytest.approx(
            [calculated(CALCULATIONS[basis], regime, [each]).result_json["rwa"] for each in alone]
        )


def test_a_fault_is_named_once_for_all_periods():
    periods = {"ead": np.arange(5.0)}
    (problem,) = refusal(
        rwa_by_period, modelled(lgd=None), TERMS, BaselOptions(regime="crr"), "irb", periods, Context()
    )
    assert (problem.column, problem.row) == ("lgd", None)
