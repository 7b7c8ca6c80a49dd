import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.credit.transitions import TRANSITION_MATRIX, TransitionMatrix, Transitions, resolve_transitions
from tailcap.portfolio.inputs import matrix_states
from tailcap.portfolio.records import portfolio_from_records
from tests.ingest.uploads import dataset
from tests.support import problems_of, run


def matrix(*rows, ratings=("A", "B", "D")):
    return parse(TransitionMatrix, {"ratings": ratings, "rows": rows})


def test_the_default_preset_agrees_with_the_default_rating_scale():
    chain = resolve_transitions(None, Context())
    assert dict(zip(chain.ratings[:-1], chain.matrix[:-1, -1], strict=True)) == RATING_SCALE.presets["sp"].value.pd


def test_a_row_within_a_tenth_of_a_percent_is_normalised_on_its_diagonal_with_a_warning():
    context = Context()
    chain = resolve_transitions(matrix([0.9, 0.09, 0.009], [0.1, 0.8, 0.1]), context)
    assert chain.matrix == pytest.approx(np.array([[0.901, 0.09, 0.009], [0.1, 0.8, 0.1], [0, 0, 1]]), abs=1e-15)
    assert "rows A miss" in context.diagnostics.warnings[0].message


def test_every_row_that_cannot_be_normalised_is_reported():
    problems = problems_of(resolve_transitions, matrix([0.9, 0.09, 0.008], [0.5005, 0, 0.5], [0.1, 0, 0.9]), Context())
    assert [problem.parameter for problem in problems] == [f"transition_matrix.rows.{at}" for at in range(3)]
    assert "A sums to 0.998" in problems[0].message


@pytest.mark.parametrize("rows", [[[1, 0, 0]], [[1, 0], [0, 1]], [[90, 9, 1], [10, 80, 10]]])
def test_a_matrix_of_the_wrong_shape_or_unit_is_rejected(rows):
    assert problems_of(matrix, *rows)


@pytest.mark.parametrize("years", [0.25, 1, 2.5, 7])
@pytest.mark.parametrize("horizon", [0.25, 1])
def test_any_horizon_follows_from_the_generator(years, horizon):
    generator, context = np.array([[-0.1, 0.08, 0.02], [0.05, -0.25, 0.2], [0, 0, 0]]), Context()
    chain = Transitions(("A", "B", "D"), expm(generator * horizon), horizon)
    assert chain.over(years, context.diagnostics) == pytest.approx(expm(generator * years), abs=1e-13)
    assert chain.survival(5)[:, 5] == pytest.approx(1 - expm(generator * 5 * horizon)[:2, 2])
    assert not context.diagnostics.warnings


def test_a_matrix_without_an_exact_generator_says_so():
    context = Context()
    half = resolve_transitions("sp", context).over(0.5, context.diagnostics)
    assert half.min() >= 0
    assert half.sum(axis=1) == pytest.approx(1)
    assert half @ half == pytest.approx(resolve_transitions("sp", context).matrix, abs=2e-4)
    assert context.diagnostics.warnings[0].code == "generator_adjusted"


def test_a_matrix_without_a_logarithm_has_only_whole_periods():
    chain = resolve_transitions(matrix([0, 1, 0], [1, 0, 0]), Context())
    assert chain.over(2, Context().diagnostics) == pytest.approx(np.eye(3))
    assert problems_of(chain.over, 0.5, Context())[0].code == "no_generator"


def test_any_agencys_notch_finds_its_grade():
    chain = Transitions(("Aaa", "A", "BBB+", "Baa", "CCC/C", "Default"), np.eye(6))
    portfolio = portfolio_from_records(
        [{"rating": rating} for rating in ("AAA", "A-", "Baa1", "BBB-", "Ca", "SD", "BB")]
    )
    context = Context()
    assert matrix_states(chain, portfolio, context.diagnostics).tolist() == [0, 1, 2, 3, 4, 5, -1]
    assert [(problem.row, problem.value) for problem in context.diagnostics.errors] == [(7, "BB")]


def test_a_lenders_grade_d_is_never_default():
    portfolio = portfolio_from_records([{"rating": "D"}], scale=RatingScale(pd={"A": 0.01, "D": 0.1}))
    assert matrix_states(Transitions(("A", "D", "Default"), np.eye(3)), portfolio, Context().diagnostics).tolist() == [
        1
    ]
    context = Context()
    assert matrix_states(resolve_transitions("sp", context), portfolio, context.diagnostics).tolist() == [-1]
    assert context.diagnostics.errors[0].code == "unknown_rating"


def test_a_table_in_percent_is_read_and_one_with_withdrawn_ratings_is_rejected():
    table = pl.DataFrame({"from": ["A", "B"], "A": [90.0, 10], "B": [9.0, 80], "D": [1.0, 10]})
    assert TRANSITION_MATRIX.from_table(table) == matrix([0.9, 0.09, 0.01], [0.1, 0.8, 0.1])
    assert "withdrawn" in problems_of(TRANSITION_MATRIX.from_table, table.with_columns(NR=0.0))[0].remedy


def test_a_matrix_is_read_as_it_is_printed():
    matrix = TRANSITION_MATRIX.from_table(
        dataset("from,A,B,Default,Total\nA,90,10,-,100\nB,10,80,10,100\nD,,,100,100\n")
    )
    assert matrix.rows == ((0.9, 0.1, 0), (0.1, 0.8, 0.1), (0, 0, 1))


def test_withdrawn_ratings_are_never_taken_for_default():
    table = dataset("from,A,D,NR\nA,90,1,9\nD,0,100,0\n")
    assert "withdrawn" in problems_of(TRANSITION_MATRIX.from_table, table)[0].remedy


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("from,A,BBB,D\nA,90,9,1\nBBB,10,80,10\n", ""),
        ("from,D,BBB,A\nbbb,10,80,10\nd,100,0,0\na,1,9,90\n", ""),
        ("A,BBB,D,Rating\n90,9,1,A2\n10,80,10,Baa\n", ""),
        ("from,Issuers,A,BBB,D,Note\nA,120,90,9,1,x\nBBB,80,10,80,10,\n", "Issuers, Note"),
        ("from,A,BBB,D,Count\nA,.9,.09,.01,120\nBBB,.1,.8,.1,80\nDefault,0,0,1,3\n", "Count"),
    ],
)
def test_a_matrix_may_have_its_rows_and_columns_in_any_order(text, left_out):
    diagnostics = Diagnostics()
    read = TRANSITION_MATRIX.from_table(dataset(text), diagnostics)
    assert (read.ratings, read.rows[:2]) == (("A", "BBB", "D"), ((0.9, 0.09, 0.01), (0.1, 0.8, 0.1)))
    assert "".join(each.message.partition(": ")[2][:-1] for each in diagnostics.warnings) == left_out


def test_of_a_lenders_columns_with_no_row_the_last_is_default():
    read = TRANSITION_MATRIX.from_table(dataset("from,Count,1,2,8\n1,100,90,9,1\n2,50,10,80,10\n"))
    assert (read.ratings, read.rows) == (("1", "2", "8"), ((0.9, 0.09, 0.01), (0.1, 0.8, 0.1)))


@pytest.mark.parametrize("last", ["Closed", "Paid off", "N.R.", "Transferred"])
def test_a_last_column_that_is_not_default_is_named(last):
    text = f"rating,A,B,Default,{last}\nA,0.80,0.09,0.01,0.10\nB,0.05,0.75,0.05,0.15\nDefault,0,0,1,0\n"
    assert last in str(problems_of(TRANSITION_MATRIX.from_table, dataset(text))[0])


@pytest.mark.parametrize(
    "ratings",
    [["A", "Default", "Other"], ["1", "2", "Closed"], ["BBB", "D", "Other"], ["A", "BBB", "CCC"], ["A", "D", "WR"]],
)
def test_a_saved_matrix_whose_last_rating_is_not_default_opens_and_cannot_be_used(ratings):
    saved, diagnostics = TransitionMatrix(ratings=ratings, rows=[[0.8, 0.1, 0.1], [0, 1, 0]]), Diagnostics()
    TRANSITION_MATRIX.check(saved, diagnostics)
    assert [each.code for each in diagnostics.warnings] == ["last_not_default"]
    assert ratings[-1] in problems_of(resolve_transitions, saved, Context())[0].message


@pytest.mark.parametrize(
    ("row", "label"),
    [("B,10,70,10", "B"), ("B,10,x,10", "B"), ("B,-10,100,10", "B"), ("A,10,80,10", "A"), ("Z,1,1,98", "Z")],
)
def test_an_error_names_the_tables_own_row_and_label(row, label):
    problem = problems_of(TRANSITION_MATRIX.from_table, dataset(f"from,A,B,D\nD,0,0,100\nA,90,9,1\n{row}\n"))[0]
    assert (problem.row, problem.id) == (3, label)


@pytest.mark.parametrize("seed", range(5))
def test_an_agencys_ratings_in_any_order_are_the_same_matrix(seed):
    chain, order = resolve_transitions("sp", Context()), np.random.default_rng(seed).permutation(8)
    shuffled = TransitionMatrix(
        ratings=[chain.ratings[at] for at in order], rows=chain.matrix[np.ix_(order, order)].tolist()
    )
    read = resolve_transitions(shuffled, Context())
    assert read.ratings == chain.ratings
    assert read.matrix == pytest.approx(chain.matrix, abs=1e-15)


def test_a_matrix_sorted_by_alphabet_gives_the_figure_of_credit_order():
    rows = [
        [0.92, 0.006, 0.012, 0.06, 0.002],
        [0, 0.85, 0.09, 0.01, 0.05],
        [0.005, 0.09, 0.82, 0.07, 0.015],
        [0.05, 0.015, 0.06, 0.87, 0.005],
    ]
    bond = {"nominal": 1e6, "lgd": 0.5, "maturity": 7, "coupon": 0.05, "loading": 0.7}
    request = {
        "mode": "migration",
        "method": "exact",
        "transition_matrix": {"ratings": ["A", "B", "BB", "BBB", "D"], "rows": rows},
        "curves": {"tenors": [1], "forward": {"A": [0.04], "BBB": [0.05], "BB": [0.075], "B": [0.11]}},
        "exposures": [bond | {"rating": rating} for rating in ("BBB", "BBB", "BB", "BB")],
    }
    assert run("creditmetrics", request).result.standard_deviation == pytest.approx(
        178230.22, abs=0.01
    )  # by quadrature


@pytest.mark.parametrize(("pds", "warned"), [((0.01, 0.2, 0.03), True), ((0.002, 0.0005, 0.03), False)])
def test_a_lenders_grades_out_of_order_get_a_warning(pds, warned):
    rows = np.column_stack([np.diag(1 - np.array(pds)), pds]).tolist()
    diagnostics = Diagnostics()
    TRANSITION_MATRIX.check(TransitionMatrix(ratings=["1", "10", "2", "99"], rows=rows), diagnostics)
    assert [each.code for each in diagnostics.warnings] == ["ratings_out_of_order"] * warned
