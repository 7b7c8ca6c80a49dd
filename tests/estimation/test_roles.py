"""Headers in other spellings give the figures of the plain ones, and whatever is not used is named."""

import numpy as np
import pytest

from tailcap.catalogue import CALCULATIONS
from tailcap.core.sources import MemorySources
from tailcap.tables.cells.declared import FLAGS
from tests.estimation.helpers import estimate, first_error, notices, predictions
from tests.ingest.uploads import dataset
from tests.support import run

ESTIMATORS = ["pd", "migration", "survival", "lgd", "ccf", "validation"]
WORKOUTS = [{"ead": 1000, "recovery": 600}, {"ead": 2000, "recovery": 1000}]
COUNTS = [{"year": 2020 + at, "rating": "1", "obligors": 1000, "defaults": 10} for at in range(3)]
NEW_CODES = {"unknown_column", "column_ignored", "parameters_not_used", "repeated_row", "repeated_id", "may_be_percent"}


def example(name):
    return dict(CALCULATIONS[f"estimation/{name}"].example)


def respell(records, spell):
    return [{spell(name): value for name, value in row.items()} for row in records]


@pytest.mark.parametrize("spell", [str.upper, lambda name: name.replace("_", " ").title(), lambda name: f"{name}."])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_role_matches_its_header_in_any_spelling(name, spell):
    request = example(name)
    respelt = request | {"records": respell(request["records"], spell)}
    if "flows" in request:
        respelt["flows"] = {"records": respell(request["flows"]["records"], spell)}
    plain, other = run(f"estimation/{name}", request), run(f"estimation/{name}", respelt)
    assert other.result_json == plain.result_json
    assert not NEW_CODES & {*notices(plain), *notices(other)}


def test_a_capitalised_cost_is_counted():
    table = dataset("ID,EAD,Recovery,Cost\n1,1000,600,100\n2,2000,1000,200\n3,500,400,50\n")
    finished = estimate("lgd", table, columns={"ead": "EAD", "recovery": "Recovery"})
    assert finished.result.lgd == pytest.approx((0.5 + 0.6 + 0.3) / 3)


def test_the_year_of_a_macro_fit_may_be_capitalised():
    request = example("macro")
    records = respell(request["records"], lambda name: "Year" if name == "year" else name)
    assert run("estimation/macro", request | {"records": records}).result == run("estimation/macro", request).result


def test_two_candidates_are_an_error_unless_one_is_exact():
    assert first_error("lgd", [row | {"Cost": 1, "COST": 2} for row in WORKOUTS]).code == "ambiguous_header"
    finished = estimate("lgd", [row | {"Cost": 1, "COST": 2} for row in WORKOUTS], columns={"cost": "COST"})
    assert finished.tables["rows"]["costs"].to_list() == [2, 2]
    assert "Cost is not read" in notices(finished)["unknown_column"].message


@pytest.mark.parametrize(
    ("name", "header", "value", "role"),
    [
        ("lgd", "costs", 5, "cost"),
        ("lgd", "Workout costs (EUR)", 5, "cost"),
        ("lgd", "legalFees", 5, "cost"),
        ("survival", "Entry age", 0.5, "entry"),
        ("survival", "prepayment", 0, "prepaid"),
        ("validation", "Grade", "1", "rating"),
        ("pd", "Cohort year", 2020, "year"),
    ],
)
def test_an_unread_column_that_resembles_a_role_gets_a_high_warning(name, header, value, role):
    records = {"lgd": WORKOUTS, "survival": [{"time": 1, "defaulted": 1}]}.get(name, [{"pd": 0.1, "defaulted": 1}])
    records = [row | {header: value, "region": "north"} for row in records]
    (notice,) = (each for each in estimate(name, records).warnings if each.code == "unknown_column")
    assert notice.severity == "high"
    assert f"{header} is not read. If it means {role}" in notice.message


def test_a_column_that_is_used_otherwise_gets_no_warning():
    assert "unknown_column" not in notices(
        estimate("lgd", [row | {"costs": 5} for row in WORKOUTS], group_by=["costs"])
    )


def test_a_role_that_the_method_does_not_use_is_named():
    finished = estimate("lgd", [row | {"price": 40} for row in WORKOUTS], method="market")
    assert notices(finished)["column_ignored"].message.endswith(": recovery.")


def test_flows_report_unread_columns_and_repeated_rows():
    request, flow = example("lgd"), {"id": "1", "date": "2008-05-10", "recovery": 600, "costs": 5}
    found = notices(run("estimation/lgd", request | {"flows": {"records": [flow, flow | {"recovery": 1}, flow]}}))
    assert found["unknown_column"].message.startswith("In flows: The column costs")
    assert found["repeated_row"].rows == (3,)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("lgd", {"par": 1}),
        ("lgd", {"transform": "beta"}),
        ("ccf", {"cohort_start": "2023-01-01"}),
        ("migration", {"period_months": 6}),
        ("pd", {"bad_values": ["x"]}),
        ("validation", {"buckets": 3}),
        ("macro", {"macro_time": "date"}),
        ("scorecard", {"model": "independence", "max_p_value": 0.5}),
        ("scorecard", {"special_values": {"region": [9]}}),
    ],
)
def test_a_parameter_that_the_method_ignores_is_named(name, parameters):
    *others, last = parameters
    base = example(name) | {each: parameters[each] for each in others}
    given, without = run(f"estimation/{name}", base | parameters), run(f"estimation/{name}", base)
    assert given.result_json == without.result_json
    assert last in notices(given)["parameters_not_used"].message


@pytest.mark.parametrize(
    ("name", "records", "code"),
    [
        ("pd", [*COUNTS, COUNTS[0] | {"defaults": 11}], "repeated_row"),
        (
            "pd",
            [{"ID": id, "year": year, "defaulted": 0} for id, year in ((1, 1), (1, 2), (2, 1), (1, 2))],
            "repeated_id",
        ),
        ("validation", [row | {"pd": 0.01} for row in (*COUNTS, COUNTS[1])], "repeated_row"),
        ("validation", [{"id": id, "pd": 0.01, "defaulted": 0} for id in "abca"], "repeated_id"),
        ("survival", [{"id": id, "time": 1, "defaulted": 1} for id in "abca"], "repeated_id"),
        ("lgd", [WORKOUTS[0] | {"id": id} for id in "abca"], "repeated_id"),
    ],
)
def test_a_repeated_row_is_named(name, records, code):
    assert notices(estimate(name, records))[code].rows == (4,)
    assert code not in notices(estimate(name, records[:3]))


def test_counts_of_different_segments_are_not_repeats():
    assert "repeated_row" not in notices(estimate("pd", [row | {"region": name} for row in COUNTS for name in "NS"]))


def test_a_back_test_says_that_it_ignores_the_rows_own_forecasts():
    rows = [{"rating": "1", "pd": 0.5, "score": 7, "region": "north", "arrears": 0, "defaulted": bad} for bad in (0, 1)]
    sources = MemorySources()
    card = {"run_id": run("estimation/scorecard", example("scorecard"), sources).id}
    for source in ({"rating_scale": {"1": 0.01}}, {"scorecard": card}):
        assert ": pd, score" in notices(estimate("validation", rows, sources, **source))["column_ignored"].message


def test_an_outcome_takes_every_spelling_of_a_flag():
    finished = estimate("validation", [{"pd": 0.5, "defaulted": text.upper()} for text in FLAGS])
    assert (finished.result.obligors, finished.result.defaults) == (len(FLAGS), sum(FLAGS.values()))


@pytest.mark.parametrize("scale", [1, 0.01])
def test_default_rates_that_may_be_in_percent_get_a_warning(scale):
    rates = [{"year": 2020 + at, "default_rate": scale * rate} for at, rate in enumerate((0.1, 0.3, 0.2))]
    macro = example("macro")
    macro["records"] = [row | {"industry": row["industry"] * 20 * scale} for row in macro["records"]]
    forecasts = [{"pd": 0.8 * scale, "obligors": 1000, "defaults": 8}]
    for finished in (estimate("pd", rates), run("estimation/macro", macro), estimate("validation", forecasts)):
        assert ("may_be_percent" in notices(finished)) == (scale == 1)


@pytest.mark.parametrize(
    "text",
    [
        "rating,A,B,D,N.R.\nA,0.80,0.09,0.01,0.10\nB,0.05,0.75,0.05,0.15\nD,0,0,1,0\n",
        "Rating,A,B,Default,Not rated,Total\nA,80,9,1,10,100\nB,5,75,5,15,100\n",
        "From,W/D,D,B,A,Issuers\na,10,1,9,80,250\nb,15,5,75,5,300\n",
    ],
)
def test_a_published_matrix_is_read_in_any_layout(text):
    scale = estimate("migration", dataset(text), method="published").result.rating_scale
    assert scale.pd == pytest.approx({"A": 0.01 / 0.9, "B": 0.05 / 0.85})


def test_a_published_matrix_is_put_in_credit_order_and_its_errors_name_their_rows():
    result = estimate("migration", dataset("Rating,BBB,AAA,D\nBBB,94,4,2\nAAA,5.9,94,0.1\n"), method="published").result
    assert result.transition_matrix.ratings == ("AAA", "BBB", "D")
    assert result.rating_scale.pd == pytest.approx({"AAA": 0.001, "BBB": 0.02})
    problem = first_error("migration", dataset("Rating,BBB,AAA,D\nBBB,94,4,2\nAAA,5.9,90,0.1\n"), method="published")
    assert (problem.row, problem.id) == (2, "AAA")
    closed = dataset("rating,A,B,D,Closed\nA,80,9,1,10\nB,5,75,5,15\n")
    assert first_error("migration", closed, method="published").column == "Closed"
    assert estimate("migration", closed, method="published", withdrawn_ratings=["Closed"]).result.rating_scale.pd[
        "A"
    ] == pytest.approx(1 / 90)


def loans(code):
    """Risk falls with `months`, and half of those with the code are bad."""
    rng = np.random.default_rng(1)
    months = rng.integers(0, 120, 2000)
    rows = [{"months": int(each), "bad": int(rng.random() < 0.3 - each / 420)} for each in months]
    return rows + [{"months": code, "bad": at % 2} for at in range(20)]


@pytest.mark.parametrize(("code", "warned"), [(9999, True), (-1, True), (999, True), (99, False), (130, False)])
def test_a_special_code_gets_a_warning(code, warned):
    notice = notices(estimate("scorecard", loans(code), target="bad")).get("special_code")
    assert (notice and notice.count) == (20 if warned else None)


@pytest.mark.parametrize("model", ["independence", "woe", "full"])
@pytest.mark.parametrize(("code", "named"), [(9999, [9999, -5]), (-1, {"months": [-5, -1]}), (60.5, [-5, 60.5])])
def test_a_special_value_has_the_bin_that_a_missing_one_would(code, named, model):
    fitted = estimate("scorecard", loans(code), target="bad", special_values=named, model=model)
    missing = estimate("scorecard", loans(None), target="bad", model=model)
    last = fitted.result.variables[0].bins[-1]
    assert (last.special, last.count, last.bad) == (code, 20, 10)
    assert "special_code" not in notices(fitted)
    assert fitted.tables["rows"]["pd"].to_list() == pytest.approx(missing.tables["rows"]["pd"].to_list())
    scored = predictions(fitted, records=[{"months": code}, {"months": -5}, {"months": 99999}])
    assert scored["rows"][0]["score"] == pytest.approx(fitted.result.base_points + last.points)
    assert scored["rows"][1]["score"] == fitted.result.base_points
    assert {each["code"]: each["rows"] for each in scored["warnings"]} == {"unseen_category": [2], "special_code": [3]}


def test_a_variable_may_have_only_special_values():
    rows = [{"x": x, "bad": int(at < bads)} for x, bads in ((-1, 5), (-2, 25)) for at in range(50)]
    bins = estimate("scorecard", rows, target="bad", special_values=[-1, -2]).result.variables[0].bins
    assert [(each.label, each.bad) for each in bins] == [("special -2", 25), ("special -1", 5)]
