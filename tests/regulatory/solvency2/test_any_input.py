"""Whatever the columns hold, the outcome is an InputError or a finite result whose rows add up."""

from hypothesis import strategies as st
from pytest import approx

from tailcap.core.errors import InputError
from tailcap.portfolio.columns import COLUMNS, solvency2
from tailcap.regulatory.solvency2.outputs.returns import TEMPLATES
from tailcap.regulatory.solvency2.outputs.tables import FIGURES
from tests.regulatory.solvency2.helpers import flat, solve
from tests.support import given_and_accepted

SHARED = ("exposure_class", "rating", "rating_2", "seniority", "maturity", "coupon", "coupon_frequency", "nominal")
SHARED += ("collateral_value", "guarantee_amount", "drawn", "undrawn", "defaulted", "group_id", "country", "currency")
NEEDED = ("market_value", "duration", "property_value", "market_exposure", "credit_spread", "underlying", "instrument")
TEXTS = {
    "country": ["DE", "US", "EU"],
    "currency": ["EUR", "USD"],
    "cic": ["DE11", "27", "US31", "XT84", "XLF1", "XLA1"],
}


def cells(name):
    column = COLUMNS[name]
    if column.numeric:
        low, high = column.bounds
        return st.sampled_from([x for x in (low, high, 0, 1e-300, 0.03, 1, 4, 250) if low <= x <= high])
    others = {"flag": [True, False], "rating": ["AAA", "BB", "D", "F1"], "text": TEXTS.get(name, ["a", "b"])}
    return st.sampled_from(column.choices or others[column.kind])


OPTIONAL = sorted({*SHARED, *(column.name for column in solvency2.COLUMNS)} - set(NEEDED))
HOLDINGS = st.lists(st.sampled_from(OPTIONAL), max_size=8).flatmap(
    lambda names: st.fixed_dictionaries({name: cells(name) for name in (*NEEDED, *names)})
)


@given_and_accepted(
    0.35,
    holdings=st.lists(HOLDINGS, min_size=1, max_size=4),
    regime=st.sampled_from(["qis5", "2015", "2027"]),
    rate=st.sampled_from([None, -0.1, 0.03, 1]),
    assets=st.sampled_from([None, 1e-300, 1e18]),
)
def test_no_crash(holdings, regime, rate, assets):
    curves = {} if rate is None else dict.fromkeys(("EUR", "USD"), flat(rate))
    try:
        finished = solve(*holdings, regime=regime, risk_free_curves=curves, total_assets=assets)
    except InputError as error:
        assert all(problem.column or problem.parameter for problem in error.problems)
        return False
    rows = finished.tables["rows"]
    assert rows["table"].null_count() == 0
    for name in FIGURES:
        assert rows[name].sum() == approx(finished.result_json[name], abs=1e-9 * rows[name].abs().sum() + 1e-100)
    assert all(TEMPLATES[len(holdings) % 3].fill(finished, None))
    return True
