"""What an assumption's file says beside its table is applied or reported."""

import pytest

from tailcap.core.context import Context
from tailcap.credit.ratings import RATING_SCALE
from tailcap.credit.transitions import TRANSITION_MATRIX
from tailcap.ingest.assumptions import read_assumption_table
from tailcap.ingest.mapping import UploadOptions
from tests.support import run, warning_codes

SCALE = "Grade,PD\n1,0.01\n2,0.03\n3,0.9\n"
MATRIX = "From,A,B,D\nA,90,9,1\nB,10,70,20\n"


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (RATING_SCALE, f"Master scale\n{SCALE}", set()),
        (RATING_SCALE, f"Master scale, 2026\n{SCALE}", set()),
        (RATING_SCALE, f"Master scale (PD in %)\n{SCALE}", {"unit_not_applied"}),
        (RATING_SCALE, "Master scale (PD in %)\nGrade,PD\n1,0.01%\n2,0.9%\n", set()),
        (TRANSITION_MATRIX, f"One-year transition rates (%)\n{MATRIX}", set()),
        (TRANSITION_MATRIX, f"Average five-year transition rates (%)\n{MATRIX}", {"period_not_applied"}),
        (TRANSITION_MATRIX, "From,1,2,10,D\n1,97,1,1,1\n10,2,8,85,5\n2,5,88,5,2\n", {"grade_order_assumed"}),
    ],
)
def test_a_title_or_an_order_that_may_change_the_values_gets_a_warning(tmp_path, kind, text, expected):
    file, context = tmp_path / "assumption.csv", Context()
    file.write_text(text)
    read_assumption_table(file, UploadOptions(), kind.from_table, context)
    assert {each.code for each in context.diagnostics.warnings if each.severity == "high"} == expected


@pytest.mark.parametrize(("further", "rwa"), [({}, 20), ({"NR": 0.02}, 100)])
def test_a_line_that_makes_an_agencys_scale_a_lenders_own_gets_a_warning(further, rwa):
    exposure = {"ead": 100, "rating": "AA", "exposure_class": "corporate"}
    scale = {"AAA": 0.0001, "AA": 0.0002, "BBB": 0.002} | further
    found = run("standardised", {"regime": "crr", "rating_scale": scale, "exposures": [exposure]})
    assert found.result.rwa == pytest.approx(rwa)
    assert ({"own_grades_assumed", "own_grades_unrated"} <= warning_codes(found)) == bool(further)
