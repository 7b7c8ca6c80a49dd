"""What the model takes from rows and parameters, with figures worked by hand, and bugs that other tools have."""

from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from hypothesis import strategies as st

from tailcap.core.errors import InputError
from tailcap.core.sources import MemorySources
from tailcap.credit.correlation import CORRELATION
from tailcap.economic.creditmetrics.inputs.factors import nearest_correlation
from tests.economic.creditmetrics.helpers import TWO_SECTORS, creditmetrics, loans, what_if
from tests.support import given_and_accepted, problems_of, warning_codes

LOAN = {"ead": 100, "pd": 0.005, "lgd": 1}
INDEFINITE = {"sectors": ["A", "B", "C"], "matrix": [[1, 1, 0], [1, 1, 1], [0, 1, 1]]}
MARKET = {
    "mode": "migration",
    "transition_matrix": {"ratings": ["A", "B", "D"], "rows": [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]]},
    "curves": {"tenors": [1], "forward": {"A": [0.05], "B": [0.1]}},
    "method": "exact",
}
BOND = {"rating": "A", "coupon": 0.05, "maturity": 2, "lgd": 0.4}
IN_A, IN_B = 1.05, 0.05 + 1.05 / 1.1


def losses(row, **parameters):
    """In ratings A and B, and on default."""
    (values,) = creditmetrics([row], **MARKET | parameters).tables["rows"].to_dicts()
    return [values["unchanged_value"] - values[f"value_{rating}"] for rating in "ABD"]


@pytest.mark.parametrize("method", ["simulation", "exact"])
def test_es_splits_an_atom(method):
    (measure,) = creditmetrics([LOAN], confidence=[0.99], method=method).result_json["measures"]
    assert (measure["var"], measure["es"]) == (0, pytest.approx(50, abs=4 * (measure["es_standard_error"] or 1e-7)))


@pytest.mark.parametrize("method", ["simulation", "exact"])
def test_high_pds_give_no_negative_probability(method):
    exposures = [{"ead": 1, "lgd": 1, "pd": pd, "loading": 0} for pd in (0.01, 0.01, 0.5, 0.99)]
    finished = creditmetrics(exposures, method=method)
    loss, probability = finished.tables["distribution"].to_numpy().T
    assert probability.min() > 0 and finished.result_json["expected_loss"] == pytest.approx(1.51)
    assert loss @ probability == pytest.approx(1.51, rel=1e-9 if method == "exact" else 0.01)


@pytest.mark.parametrize("method", ["simulation", "exact", "asymptotic"])
def test_money_figures_follow_the_unit(method):
    asked = {"method": method, "correlation": TWO_SECTORS, "contributions": 0.999, "scenarios": 5000}
    one, thousand = (creditmetrics([x | {"ead": x["ead"] * unit} for x in loans(10)], **asked) for unit in (1, 1000))
    for name in ("var", "es", "economic_capital"):
        assert thousand.result_json["measures"][0][name] == pytest.approx(
            1000 * one.result_json["measures"][0][name], rel=1e-7
        )
    for name in ("es_contribution", "sd_contribution"):
        assert thousand.tables["rows"][name].to_numpy() == pytest.approx(1000 * one.tables["rows"][name].to_numpy())


def test_a_portfolio_alone_takes_the_irb_correlation():
    exposures = [LOAN | {"exposure_class": name, "obligor_id": "O"} for name in ("retail_mortgage", "retail_qrre")]
    finished = creditmetrics([*exposures, LOAN | {"exposure_class": "retail_qrre"}], scenarios=100)
    assert finished.tables["rows"]["loading"].to_list() == pytest.approx(np.sqrt([0.15, 0.15, 0.04]))
    assert finished.result_json["presets"] == {"correlation": "irb"} and finished.result_json["obligors"] == 2
    assert {"loading_derived", "loading_raised"} <= warning_codes(finished)


def test_loadings_by_sector_and_the_column_that_wins():
    exposures = [
        LOAN | {"sector": "A"},
        LOAN | {"sector_weights": {"A": 1, "B": 3}},
        LOAN | {"sector": "B", "loading": 0},
    ]
    finished = creditmetrics(exposures, correlation=TWO_SECTORS | {"loading": {"A": 0.2, "B": 0.6}}, method="exact")
    assert finished.tables["rows"]["loading"].to_list() == pytest.approx([0.2, 0.5, 0])


def test_defaulted_rows_stay_out():
    result = creditmetrics([LOAN, LOAN | {"pd": 1, "lgd": 0.3}], method="exact").result_json
    assert (result["ead"], result["expected_loss"], result["defaulted_loss"]) == (100, 0.5, 30)


def test_horizons():
    assert creditmetrics([LOAN], horizon=3, method="exact").result_json["expected_loss"] == pytest.approx(
        100 * (1 - 0.995**3)
    )
    rows = creditmetrics([BOND | {"nominal": 1}], **MARKET, horizon=2).tables["rows"]
    assert (rows["pd"].item(), rows["horizon_pd"].item()) == pytest.approx((0.01, 0.01 + 0.9 * 0.01 + 0.09 * 0.1))
    assert rows["value_B"].item() == pytest.approx(1.1)


def test_a_bond_below_par_never_gains_on_default():
    bond = {"market_value": 70, "nominal": 100, "pd": 0.5, "lgd": 0.5, "lgd_sd": 0.2}
    finished = creditmetrics([bond], scenarios=5000)
    assert finished.result_json["expected_loss"] == pytest.approx(10)
    assert finished.tables["distribution"]["loss"].is_between(0, 70).all()


def test_a_commitment_is_drawn_as_its_rating_falls():
    line = BOND | {"instrument": "commitment", "drawn": 20, "undrawn": 80}
    expected = [0, (20 + 0.25 * 80) * (IN_A - IN_B), 20 * (IN_A - 0.6) + 0.75 * 80 * 0.4]
    assert losses(line, drawdown={"B": 0.25, "D": 0.75}) == pytest.approx(expected)
    assert losses(line | {"ccf": 0.75}, drawdown={"B": 0.25, "D": 0.1}) == pytest.approx(expected)
    assert losses(line | {"rating": "B", "ccf": 1}, drawdown={"A": 1})[0] == pytest.approx(20 * (IN_B - IN_A))


def test_a_rating_with_no_drawdown_draws_as_much_as_a_better_one():
    line = BOND | {"undrawn": 100, "ccf": 1}
    asked = {"mode": "migration", "method": "exact"}
    gaps, full = ({"BB": 0.3, "B": 0.5} | more for more in ({}, {"BBB": 0, "CCC": 0.5}))
    rows, expected = (creditmetrics([line], **asked, drawdown=each).tables["rows"] for each in (gaps, full))
    assert rows.equals(expected) and rows["value_CCC"].item() < rows["value_B"].item() < rows["value_BBB"].item() == 0
    assert problems_of(creditmetrics, [line], **asked, drawdown={"BB+": 0.2, "BB-": 0.4})[0].parameter == "drawdown"


@pytest.mark.parametrize("owed", [{"drawn": 20, "undrawn": 0}, {"instrument": "commitment", "ead": 20}])
def test_the_limit_of_a_credit_line_is_not_its_principal(owed):
    assert losses(BOND | owed | {"nominal": 100}) == pytest.approx([0, 20 * (IN_A - IN_B), 20 * (IN_A - 0.6)])


@pytest.mark.parametrize(
    ("exposures", "code"),
    [
        ([BOND | {"ead": 20, "undrawn": 80}], "drawdown_unused"),
        ([BOND | {"ead": 20, "nominal": 100}], "ead_unused"),
        ([BOND | {"ead": 1, "obligor_id": "O", "rating": rating} for rating in "AD"], "obligor_partly_defaulted"),
        ([BOND | {"ead": 1, "defaulted": True}], "defaulted_excluded"),
    ],
)
def test_what_plays_no_part_is_reported(exposures, code):
    assert code in warning_codes(creditmetrics(exposures, **MARKET, drawdown={"B": 0.5}))


def test_own_grades_migrate_by_their_own_matrix():
    finished = creditmetrics([BOND | {"nominal": 1}], **MARKET, rating_scale={"A": 0.02, "E": 0.2})
    assert finished.tables["rows"]["pd"].item() == 0.01 and "rating_scale_unused" in warning_codes(finished)


def test_a_what_if_does_not_ignore_another_rating_for_a_known_obligor():
    sources, loan = MemorySources(), {"obligor_id": "O", "ead": 100, "lgd": 0.5, "rating": "A"}
    base = creditmetrics([loan | {"pd": 0.01}], sources, method="exact")
    assert what_if(base, sources, add=[loan]).result_json["change"]["expected_loss"] == pytest.approx(0.5)
    assert problems_of(what_if, base, sources, add=[loan | {"rating": "CCC"}])[0].code == "obligor_disagrees"


def test_a_letter_of_credit_counts_in_full():
    letter = BOND | {"instrument": "letter_of_credit", "undrawn": 100}
    assert losses(letter) == pytest.approx([0, 100 * (IN_A - IN_B), 40])


def test_a_receivable_is_revalued_only_if_it_outlives_the_horizon():
    receivable = {"instrument": "receivable", "rating": "A", "ead": 100, "lgd": 0.4}
    assert losses(receivable) == pytest.approx([0, 0, 40])
    assert losses(receivable | {"maturity": 2})[1] == pytest.approx(100 / 1.05 - 100 / 1.1)


def test_a_swap_loses_its_expected_later_default_loss():
    swap = {"instrument": "swap", "rating": "A", "nominal": 1e6, "maturity": 3, "lgd": 0.4, "average_exposure": 50}
    from_a, from_b = 0.01 + 0.9 * 0.01 + 0.09 * 0.1, 0.1 + 0.1 * 0.01 + 0.8 * 0.1
    assert losses(swap | {"ead": 80}) == pytest.approx([0, 20 * (from_b - from_a), 32 - 20 * from_a])
    for value, loss in ((80, 32), (-80, 0)):
        rows = creditmetrics([swap | {"market_value": value}], method="exact").tables["rows"]
        assert rows["loss_on_default"].item() == pytest.approx(loss)
    assert problems_of(creditmetrics, [swap])[0].column == "ead"


def test_a_matrix_is_repaired_on_request():
    """Higham's example. The 0.7607 and 0.1573 of its nearest correlation matrix are from memory."""
    assert nearest_correlation(np.array(INDEFINITE["matrix"], float))[0] == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)
    finished = creditmetrics(loans(4), correlation=INDEFINITE, repair_correlation=True, scenarios=100)
    expected = {"smallest_eigenvalue": 1 - np.sqrt(2), "largest_change": 0.2393, "distance": 0.5278}
    assert finished.result_json["correlation_repair"] == pytest.approx(expected, abs=5e-5)
    assert "correlation_repaired" in warning_codes(finished)


@pytest.mark.parametrize(
    "columns",
    [
        {"sector": ["A", "B"], "A": [1, 0.3], "B": [0.3, 1]},
        {"sector": ["b", "a"], "A": [0.3, 1], "B": [1, 0.3]},
        {"sector": ["A", "B"], "A": [100, 30], "B": [None, 100]},
        {"A": [1, None], "B": [0.3, 1]},
    ],
)
def test_a_correlation_from_a_file(columns):
    table = pl.DataFrame(columns, strict=False)
    assert CORRELATION.from_table(table).model_dump(mode="json", exclude_defaults=True) == TWO_SECTORS


@pytest.mark.parametrize(
    "columns", [{"sector": ["A", "C"], "A": [1, 0], "B": [0, 1]}, {"A": [1, None], "B": [None, 1]}]
)
def test_a_file_that_is_no_correlation(columns):
    assert problems_of(CORRELATION.from_table, pl.DataFrame(columns))[0].code == "invalid_matrix"


def test_amortising_loans_are_valued_by_their_instalments():
    """Each list is the payments at the ends of years 1, 2 and 3, worked by hand."""
    instalment = 100 * 0.05 / (1 - 1.05**-3)
    loans_and_payments = [
        ({"amortisation": "linear", "maturity": 2}, [55, 52.5]),
        ({}, [5, 5, 105]),
        ({"amortisation": "annuity"}, [instalment] * 3),
        ({"amortisation": "linear", "balloon": 0.4}, [25, 24, 63]),
        ({"amortisation": "linear", "grace_period": 1}, [5, 55, 52.5]),
        ({"amortisation": "linear", "maturity": 0}, [105]),
    ]
    exposures = [BOND | {"nominal": 100, "maturity": 3} | terms for terms, _ in loans_and_payments]
    rows = creditmetrics(exposures, **MARKET).tables["rows"]
    for rating, rate in (("A", 0.05), ("B", 0.1)):
        expected = [sum(x / (1 + rate) ** year for year, x in enumerate(paid)) for _, paid in loans_and_payments]
        assert rows[f"value_{rating}"].to_list() == pytest.approx(expected)
    assert rows["value_D"].to_list() == pytest.approx([60] * 6)


@pytest.mark.parametrize("column", ["interest_rate", "effective_rate"])
def test_a_loans_interest_is_its_coupon(column):
    loan = {"rating": "A", "ead": 100, "maturity": 2, "lgd": 0.4, column: 0.05}
    assert losses(loan) == pytest.approx([0, 100 * (IN_A - IN_B), 100 * (IN_A - 0.6)])


@pytest.mark.parametrize(
    ("exposures", "parameters", "code"),
    [
        (loans(2), {"correlation": INDEFINITE}, "not_positive_semi_definite"),
        (loans(2), {"correlation": TWO_SECTORS | {"matrix": [[1, 0.3], [0.2, 1]]}}, "invalid_parameter"),
        (loans(2, sector="C"), {"correlation": TWO_SECTORS}, "unknown_sector"),
        ([LOAN], {"correlation": TWO_SECTORS}, "missing_column"),
        ([LOAN | {"sector_weights": {"A": 0}}], {"correlation": TWO_SECTORS}, "invalid_value"),
        (loans(2), {"correlation": {"obligors": ["L0000"], "matrix": [[1]]}}, "unknown_obligor"),
        (loans(2, obligor_id="O"), {}, "obligor_disagrees"),
        (loans(2, lgd=0.05, lgd_sd=0.3), {}, "out_of_range"),
        (loans(2), {"lgd_correlation": 0.3}, "invalid_parameter"),
        (loans(2), {"copula": {"family": "t"}}, "invalid_parameter"),
        (loans(2), {"curves": "creditmetrics-1997"}, "invalid_parameter"),
        (loans(2), {"scenarios": 10**9}, "limit_exceeded"),
        ([LOAN | {"rating": "A"}], {"mode": "migration"}, "missing_column"),
        ([BOND | {"nominal": 1}], {"mode": "migration", "rating_scale": {"A": 0.02, "E": 0.2}}, "wrong_scale"),
        ([BOND | {"nominal": 1}], MARKET | {"drawdown": {"CCC": 1}}, "unknown_rating"),
    ],
)
def test_invalid_requests_are_rejected(exposures, parameters, code):
    assert code in {problem.code for problem in problems_of(creditmetrics, exposures, **parameters)}


EXTREME_ROW = st.fixed_dictionaries(
    {
        "ead": st.sampled_from([0, 1e-200, 1, 250, 1e18]),
        "pd": st.sampled_from([0, 1e-300, 1e-6, 0.03, 0.999999, 1]),
        "lgd": st.sampled_from([0, 1e-12, 0.45, 0.5, 1]),
        "rating": st.sampled_from(["AAA", "BB", "CCC"]),
        "maturity": st.sampled_from([0, 4, 200]),
        "sector": st.sampled_from("AB"),
    },
    optional={"loading": st.sampled_from([-1, 0, 0.4, 1]), "instrument": st.sampled_from(["swap", "letter_of_credit"])},
)
EXTREME_PARAMETERS = st.fixed_dictionaries(
    {
        "mode": st.sampled_from(["default", "migration"]),
        "confidence": st.sampled_from([[0.01], [0.9, 0.999], [0.9999999]]),
        "contributions": st.sampled_from([None, 0.5, 0.999]),
        "stochastic_lgd": st.sampled_from(["column", "seniority"]),
        "horizon": st.sampled_from([1, 0.01, 30]),
    },
    optional={"correlation": st.sampled_from([TWO_SECTORS, TWO_SECTORS | {"matrix": [[1, -1], [-1, 1]]}])},
)
EXTREME_METHODS = st.sampled_from(
    [
        {},
        {"pareto_tail": 0.5},
        {"lgd_correlation": 0.999, "stochastic_lgd": "seniority"},
        {"copula": {"family": "t", "degrees_of_freedom": 1}},
        {"method": "exact", "stochastic_lgd": "off"},
        {"method": "asymptotic"},
    ]
)


@given_and_accepted(
    0.35,
    exposures=st.lists(EXTREME_ROW, min_size=1, max_size=3),
    parameters=EXTREME_PARAMETERS,
    method=EXTREME_METHODS,
    added=EXTREME_ROW,
)
def test_extreme_input_is_rejected_or_gives_coherent_figures(exposures, parameters, method, added):
    sources = MemorySources()
    try:
        finished = creditmetrics(exposures, sources, scenarios=200, group_by=["sector"], **parameters | method)
    except InputError:
        return False
    assert finished.tables["distribution"]["probability"].sum() == pytest.approx(1)
    if method.get("method") != "asymptotic":
        assert all(measure["var"] <= measure["es"] for measure in finished.result_json["measures"])
    with suppress(InputError):
        again = what_if(finished, sources, add=[added], resize=[{"id": "1", "factor": 0.9}])
        assert again.result_json["before"]["expected_loss"] == finished.result_json["expected_loss"]
    return True
