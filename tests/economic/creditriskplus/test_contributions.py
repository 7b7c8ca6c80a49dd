import itertools

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import stats

from tailcap.core.errors import InputError
from tests.economic.creditriskplus.helpers import crplus, loan, probabilities, random_portfolio
from tests.support import given_and_accepted

COLUMNS = {"var_contribution": "var", "es_contribution": "es", "sd_contribution": "standard_deviation"}


def test_against_every_outcome_written_out():
    """In one sector the counts are negative multinomial: a negative binomial total, shared out by PD."""
    loss, pd, level = np.array([1, 2, 5]), np.array([0.2, 0.1, 0.05]), 0.995
    counts = np.array(list(itertools.product(range(16), repeat=3)))
    defaults, outcome = counts.sum(axis=1), counts @ loss
    probability = stats.nbinom.pmf(defaults, 2, 2 / (2 + pd.sum())) * stats.multinomial.pmf(
        counts, defaults, pd / pd.sum()
    )
    var = np.argmax(np.cumsum(np.bincount(outcome, probability)) >= level)
    at, above = probability * (outcome == var), probability * (outcome > var)
    tail = above + at * (1 - level - above.sum()) / at.sum()
    covariance = np.cov((counts * loss).T, aweights=probability, bias=True)

    exposures = [loan(int(each), float(p)) for each, p in zip(loss, pd, strict=True)]
    rows = crplus(exposures, sector_variances=0.5, contributions=level).tables["rows"]
    assert rows["var_contribution"].to_numpy() == pytest.approx(at @ (counts * loss) / at.sum())
    assert rows["es_contribution"].to_numpy() == pytest.approx(tail @ (counts * loss) / (1 - level))
    assert rows["sd_contribution"].to_numpy() == pytest.approx(covariance.sum(axis=1) / covariance.sum() ** 0.5)


def test_with_correlated_sectors_a_contribution_is_the_slope_of_es():
    """By a central difference in the size of each sector's loans."""
    rows, model = random_portfolio(600), {"sector_variances": {"A": 0.1, "B": 0.6, "C": 1}, "sector_covariance": 0.3}
    model |= {"loss_unit": 2, "banding": "split"}
    found = crplus(rows, contributions=0.999, group_by=["sector"], **model).result_json["groups"]
    for group in found:
        es = [
            crplus(
                [row | {"ead": row["ead"] * (scale if row["sector"] == group["key"]["sector"] else 1)} for row in rows],
                **model,
            ).result_json["measures"][0]["es"]
            for scale in (0.995, 1.005)
        ]
        assert group["es_contribution"] == pytest.approx((es[1] - es[0]) / 0.01, rel=1e-4)


def test_an_obligors_rows_default_together_and_share_its_figures():
    others = random_portfolio(9, whole=True)
    parts = [loan(ead, 0.03, id=f"x{ead}", obligor_id="x", sector="A") for ead in (10, 30)]
    split = crplus([*parts, *others], contributions=0.99)
    whole = crplus([loan(40, 0.03, id="x", sector="A"), *others], contributions=0.99)
    assert split.result_json["measures"] == whole.result_json["measures"]
    for column in COLUMNS:
        assert split.tables["rows"][column][:2].to_list() == pytest.approx(
            [whole.tables["rows"][column][0] * share for share in (0.25, 0.75)]
        )


amounts = st.sampled_from([0, 1e-300, 0.01, 1, 7.3, 250, 1e18]) | st.floats(0, 1e4)
fractions = st.sampled_from([0, 5e-324, 1e-12, 0.004, 0.3, 0.999999, 1]) | st.floats(0, 1)
exposure = st.fixed_dictionaries(
    {"ead": amounts, "lgd": fractions, "pd": fractions},
    optional={
        "sector": st.sampled_from("AB"),
        "sector_weights": st.fixed_dictionaries({"A": st.floats(0, 0.5), "C": st.floats(0, 0.5)}),
        "lgd_sd": st.sampled_from([0, 1e-7, 0.01]),
    },
)
model = st.fixed_dictionaries(
    {"contributions": st.sampled_from([0.01, 0.9, 0.999])},
    optional={
        "sector_variances": st.sampled_from([0, 1e-300, 0.5, 20]),
        "sector_correlation": fractions,
        "stochastic_lgd": st.sampled_from(["seniority", "off"]),
        "loss_unit": st.sampled_from([0.5, 1000, 1e18]),
    },
)


@given_and_accepted(0.35, exposures=st.lists(exposure, min_size=1, max_size=5), parameters=model)
def test_any_portfolio_adds_up_or_is_rejected(exposures, parameters):
    try:
        finished = crplus(exposures, points=2**14, **parameters)
    except InputError as error:
        assert {problem.code for problem in error.problems} <= {"limit_exceeded", "out_of_range"}
        return False
    result, unit = finished.result_json, finished.result_json["grid"]["loss_unit"]
    totals = result | result["measures"][-1]
    assert probabilities(finished).min() >= 0
    assert probabilities(finished).sum() == pytest.approx(1, abs=1e-9)
    assert totals["es"] >= max(totals["var"], totals["expected_loss"] - 1e-6 * unit)
    for column, name in COLUMNS.items():
        assert finished.tables["rows"][column].min() >= 0
        assert finished.tables["rows"][column].sum() == pytest.approx(totals[name], rel=1e-6, abs=1e-6 * unit)
    return True
