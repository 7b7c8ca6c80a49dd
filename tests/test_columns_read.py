"""A run's record of the columns that it read is complete: without all the others, its figures are the same."""

from dataclasses import replace
from datetime import date

import pytest

from tailcap.catalogue import CALCULATIONS
from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.ingest import UploadOptions, read_portfolio
from tailcap.portfolio.requests import prepare_request
from tests.support import SAMPLE

ON_THE_SAMPLE = [
    *(("irb", {"regime": regime}) for regime in ("basel2", "crr3")),
    *(("standardised", {"regime": regime}) for regime in ("basel1", "crr", "basel3")),
    ("basel", {"regime": "crr3", "group_by": ["country"]}),
    *(("solvency2", {"regime": regime}) for regime in ("2015", "2027")),
    ("creditriskplus", {}),
    *(("creditmetrics", {"mode": mode, "scenarios": 2000}) for mode in ("default", "migration")),
    ("impairment", {"standard": "ifrs9"}),
]


def unread_columns(name, subject, parameters):
    """Return the columns that a run did not read, after checking that it gives the same without them."""
    context = Context()
    whole = calculate(CALCULATIONS[name], subject, parameters, context)
    unread = set(subject.table.columns) - context.columns_read[subject.rows_field] - {"id"}
    narrow = calculate(CALCULATIONS[name], replace(subject, table=subject.table.drop(unread)), parameters)
    assert narrow.result == whole.result
    assert all(narrow.tables[table].equals(frame) for table, frame in whole.tables.items())
    return unread


@pytest.mark.parametrize(("name", "parameters"), ON_THE_SAMPLE, ids=str)
def test_on_the_sample_portfolio(name, parameters):
    portfolio = read_portfolio(SAMPLE, UploadOptions(as_of=date(2026, 12, 31)), Context()).portfolio
    assert unread_columns(name, portfolio, parameters), "no model needs every column of the sample"


@pytest.mark.parametrize("name", [name for name, each in CALCULATIONS.items() if each.subject])
def test_on_each_example(name):
    prepared, _ = prepare_request(CALCULATIONS[name], CALCULATIONS[name].example, Context())
    subject = replace(prepared.subject, table=prepared.subject.table.with_columns(remark=1.0))
    scorecard = name == "estimation/scorecard"  # which takes every column as a candidate
    assert ("remark" in unread_columns(name, subject, prepared.parameters)) != scorecard
