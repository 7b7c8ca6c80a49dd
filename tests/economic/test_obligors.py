"""The grouping of rows into obligors. Expected sums and rows are worked out by hand."""

import numpy as np

from tailcap.core.context import Context
from tailcap.economic.inputs import group_by_obligor
from tailcap.portfolio import inputs
from tailcap.portfolio.records import portfolio_from_records
from tests.support import problems_of


def test_an_obligors_rows_must_agree():
    portfolio = portfolio_from_records([{"obligor_id": o, "sector": s} for o, s in ["bX", "aX", "bY", "aX"]])
    obligors, context = group_by_obligor(portfolio, np.ones(4, dtype=bool)), Context()
    assert obligors.sum_by_obligor(np.array([1, 2, 4, 8.0])).tolist() == [10, 5]
    obligors.common_value(np.array([0.1, 0.2, 0.1, 0.3]), "pd", context.diagnostics)
    obligors.common_weights(inputs.sector_weights(portfolio)[1], context.diagnostics)
    assert [(problem.row, problem.column) for problem in problems_of(context.diagnostics.raise_errors)] == [
        (4, "pd"),
        (3, "sector"),
    ]
