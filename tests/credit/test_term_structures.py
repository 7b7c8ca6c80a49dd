import numpy as np
import polars as pl
import pytest

from tailcap.core.context import Context
from tailcap.core.errors import parse
from tailcap.credit.term_structures import SURVIVAL_CURVE, SurvivalCurve, from_pd, from_segment, from_transitions
from tailcap.credit.transitions import resolve_transitions
from tests.support import problems_of


def test_one_pd_holds_in_every_year():
    assert from_pd(np.array([0.1])).survival(np.array([0, 0.5, 3]))[0] == pytest.approx([1, 0.9**0.5, 0.9**3])


def test_a_matrix_gives_its_powers_and_can_be_scaled_to_a_pd():
    context = Context()
    chain = resolve_transitions("sp", context)
    grades = from_transitions(chain, np.array([0, 3, 4]), 10)
    assert 1 - grades.survival(np.array([7.0]))[:, 0] == pytest.approx(
        chain.over(7, context.diagnostics)[[0, 3, 4], -1]
    )
    scaled = grades.anchored(np.array([0.001, 0.004, np.nan]), context.diagnostics)
    assert 1 - scaled.survival(np.ones(1))[:, 0] == pytest.approx([1e-3, 4e-3, 0.0105])
    assert context.diagnostics.warnings[0].code == "constant_hazard"  # AAA has no defaults in its first year


def test_a_survival_curve_has_constant_hazards_and_its_last_goes_on():
    curve = SURVIVAL_CURVE.from_table(pl.DataFrame({"time": [0.0, 1, 3], "BBB": [1.0, 0.9, 0.9 * 0.64]}))
    survival = from_segment(curve, "Baa1").survival(np.array([0.5, 2, 4]))[0]
    assert survival == pytest.approx([0.9**0.5, 0.9 * 0.8, 0.9 * 0.8**3])
    assert problems_of(from_segment, curve, "A")[0].code == "unknown_segment"


@pytest.mark.parametrize(
    "wrong", [{"survival": [0.8, 0.9]}, {"survival": [0.9]}, {}, {"times": [0, 1], "survival": [0.9, 0.8]}]
)
def test_what_is_no_survival_curve_is_rejected(wrong):
    assert problems_of(parse, SurvivalCurve, {"times": [1, 2]} | wrong)
