import pytest

from tailcap.core.errors import join_names, parse
from tailcap.portfolio.parameters import PortfolioParameters
from tests.support import problems_of


@pytest.mark.parametrize(
    ("given", "parameter", "words"),
    [
        ({"rating_scale": {"A": 2}}, "rating_scale.A", "less than or equal to 1"),
        ({"rating_scale": {"pd": {"A": 0.1}, "agency": 5}}, "rating_scale.agency", "boolean"),
        ({"lgd_table": {"lgd": {"senior": -1}}}, "lgd_table.lgd.senior", "greater than or equal to 0"),
        ({"lgd_table": {"run_id": 5}}, "lgd_table.run_id", "string"),
        ({"lgd_table": ""}, "lgd_table", "at least 1 character"),
        ({"group_by": ["a", 5]}, "group_by.1", "string"),
        ({"scorecard": {}}, "scorecard.run_id", "required"),
    ],
)
def test_a_value_that_may_come_in_several_forms_is_judged_as_the_form_it_is_nearest(given, parameter, words):
    (problem,) = problems_of(parse, PortfolioParameters, given)
    assert (problem.parameter, words in problem.message) == (parameter, True)


def test_a_list_of_names_is_cut_between_names_and_holds_only_storable_text():
    names = [f"sector {number}" for number in range(31)]
    assert join_names(names[:30]) == ", ".join(names[:30])
    assert join_names(iter(names)) == ", ".join([*names[:30], "…"])
    assert join_names(["a\0", "b" * 500]) == f"a?, {'b' * 120}…"
    assert join_names([]) == ""
