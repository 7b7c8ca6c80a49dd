"""Metamorphic tests: one portfolio, written in different ways, gives the same figures in every model."""

import io
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcap.core.sources import MemorySources
from tailcap.portfolio.columns import COLUMNS
from tests.ingest.uploads import upload
from tests.pricing.helpers import BANK
from tests.support import run

MODELS = {
    "irb": ("irb", {"regime": "crr3"}, "rwa expected_loss"),
    "standardised": ("standardised", {"regime": "crr"}, "rwa"),
    "basel": ("basel", {"regime": "crr3"}, "rwa"),
    "solvency2": ("solvency2", {"regime": "2015"}, "spread concentration"),
    "creditriskplus": ("creditriskplus", {"recognise_protection": True}, "expected_loss standard_deviation"),
    "default mode": ("creditmetrics", {"method": "exact"}, "expected_loss standard_deviation"),
    "migration mode": ("creditmetrics", {"method": "exact", "mode": "migration"}, "expected_value standard_deviation"),
    "ifrs9": (
        "impairment",
        {"standard": "ifrs9", "transition_matrix": "sp", "recognise_protection": True},
        "provision",
    ),
    "ias39": ("impairment", {"standard": "ias39"}, "provision"),
    "raroc": ("raroc", BANK | {"horizon": 3}, "profit capital"),
}
MOODYS = {"AA-": "Aa3", "A+": "A1", "BBB": "Baa2", "BBB-": "Baa3", "BB+": "Ba1", "B-": "B3", "CCC": "Caa2"}
AS_OF = date(2026, 12, 31)

_LOAN = st.fixed_dictionaries(
    {
        "exposure_class": st.sampled_from(["corporate", "institution", "retail_other"]),
        "ead": st.integers(1, 5000).map(lambda thousands: 1000.0 * thousands + 7),
        "rating": st.sampled_from(list(MOODYS)),
        "lgd": st.sampled_from([0.25, 0.45]),
        "coupon": st.sampled_from([0.02, 0.065]),
        "maturity": st.sampled_from([3, 6, 12, 24, 30, 36, 60, 120]).map(lambda months: months / 12),
        "amortisation": st.sampled_from(["bullet", "linear", "annuity"]),
        "payment_frequency": st.sampled_from([1, 4, 12]),
        "turnover": st.sampled_from([4e6, 3e7, 9e8]),
        "collateral_value": st.sampled_from([0.0, 2e5]),
        "stage": st.sampled_from([1, 2]),
    }
).map(lambda row: row | {"collateral_type": "cash", "currency": "EUR", "country": "DE"})
portfolios = st.lists(_LOAN, min_size=2, max_size=3)
every_model = pytest.mark.parametrize("model", MODELS)
few = settings(max_examples=5)


def figures(model, sources=None, **source):
    name, parameters, names = MODELS[model]
    result = run(name, {"as_of": AS_OF} | parameters | source, sources).result_json
    if name == "creditriskplus":  # the grid's step is a round number in the portfolio's currency
        result["standard_deviation"] = result["grid"]["unbanded_standard_deviation"]
    return [result[each] for each in names.split()]


def of_file(model, content):
    return figures(model, MemorySources(portfolios={"file": upload(content).portfolio}), portfolio_id="file")


def years_after(start, years):
    return str(pl.Series([start]).dt.offset_by(f"{round(12 * years)}mo").item())


def scaled(rows, factor):
    return [
        {name: value * factor if COLUMNS[name].kind == "amount" else value for name, value in row.items()}
        for row in rows
    ]


@every_model
@few
@given(rows=portfolios, per_euro=st.sampled_from([0.8, 25, 400]))
def test_in_another_currency(model, rows, per_euro):
    found = figures(model, exposures=scaled(rows, per_euro), currency="CZK", eur_rate=1 / per_euro)
    assert [each / per_euro for each in found] == pytest.approx(figures(model, exposures=rows), rel=1e-7, abs=1e-6)


@every_model
@few
@given(rows=portfolios, as_of=st.sampled_from([AS_OF, date(2027, 2, 28), date(2028, 2, 29), date(2027, 6, 15)]))
def test_with_dates_for_terms(model, rows, as_of):
    dated = [row | {"maturity_date": years_after(as_of, row["maturity"])} for row in rows]
    found = figures(model, exposures=[row | {"maturity": None} for row in dated], as_of=as_of)
    assert found == pytest.approx(figures(model, exposures=rows, as_of=as_of), rel=1e-9)


@every_model
@few
@given(rows=portfolios)
def test_with_ratings_in_another_agencys_spelling(model, rows):
    moodys = [row | {"rating": MOODYS[row["rating"]]} for row in rows]
    assert figures(model, exposures=moodys) == figures(model, exposures=rows)


@every_model
@few
@given(rows=portfolios)
def test_as_csv_and_as_xlsx(model, rows):
    table, workbook = pl.DataFrame(rows), io.BytesIO()
    table.write_excel(workbook, column_formats={"lgd": "0%", "coupon": "0.00%"})
    expected = pytest.approx(figures(model, exposures=rows), rel=1e-12)
    assert of_file(model, table.write_csv(separator=";", decimal_comma=True).encode()) == expected
    assert of_file(model, workbook.getvalue()) == expected
