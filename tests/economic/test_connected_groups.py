"""`group_default`. What is expected is a run in which each group is written as one obligor with its mean PD."""

import pytest

from tailcap.core.sources import MemorySources
from tests.support import problems_of, run, warning_codes

OTHERS = [{"id": f"L{n}", "ead": 40, "pd": 0.02, "lgd": 0.5, "sector": "AB"[n % 2]} for n in range(12)]
MEMBERS = [
    {"id": "parent", "group_id": "G", "ead": 300, "pd": 0.01, "lgd": 0.5, "sector": "A"},
    {"id": "daughter", "group_id": "G", "ead": 200, "pd": 0.05, "lgd": 0.25, "sector": "B"},
]
AS_ONE = [row | {"obligor_id": "G", "pd": (150 * 0.01 + 50 * 0.05) / 200, "sector": "A"} for row in MEMBERS]
FACTORS = {"correlation": {"sectors": ["A", "B"], "matrix": [[1, 0.3], [0.3, 1]], "loading": 0.4}, "scenarios": 40_000}
SETTINGS = {"creditriskplus": {"sector_variances": {"A": 0.5, "B": 0.3}}, "creditmetrics": FACTORS}


def es(finished):
    return finished.result.measures[0].es


@pytest.mark.parametrize("model", SETTINGS)
def test_a_group_defaults_as_one_obligor_and_keeps_its_expected_loss(model):
    request = {"exposures": OTHERS + MEMBERS} | SETTINGS[model]
    grouped, apart = run(model, request | {"group_default": True}), run(model, request)
    assert es(grouped) == pytest.approx(es(run(model, request | {"exposures": OTHERS + AS_ONE})), rel=0.01)
    assert es(grouped) > 1.05 * es(apart)
    assert grouped.result.expected_loss == pytest.approx(apart.result.expected_loss)
    assert grouped.tables["rows"]["own_pd"].to_list()[-2:] == [0.01, 0.05]
    assert {"group_pd_used", "group_sector_used"} <= warning_codes(grouped)
    assert es(run(model, request | {"group_default": True, "exposures": (OTHERS + MEMBERS)[::-1]})) == es(grouped)


@pytest.mark.parametrize("model", SETTINGS)
def test_a_member_in_default_and_a_portfolio_without_groups_are_reported(model):
    request = SETTINGS[model] | {"group_default": True}
    bust = MEMBERS[0] | {"id": "bust", "pd": 1}
    assert "group_partly_defaulted" in warning_codes(run(model, request | {"exposures": [*OTHERS, *MEMBERS, bust]}))
    assert "parameters_not_used" in warning_codes(run(model, request | {"exposures": OTHERS}))


def test_in_migration_mode_a_group_takes_the_rating_of_its_largest_member():
    def rated(rows, *ratings):
        return [
            row | {"pd": None, "rating": ratings[at % len(ratings)], "coupon": 0.05, "maturity": 3}
            for at, row in enumerate(rows)
        ]

    request, others = FACTORS | {"mode": "migration"}, rated(OTHERS, "BBB")
    grouped = run("creditmetrics", request | {"exposures": others + rated(MEMBERS, "BB", "A"), "group_default": True})
    assert es(grouped) == pytest.approx(
        es(run("creditmetrics", request | {"exposures": others + rated(AS_ONE, "BB")})), rel=0.01
    )
    assert "group_rating_used" in warning_codes(grouped)


def test_a_what_if_adds_to_the_group():
    sources, loan = MemorySources(), {"id": "new", "ead": 100, "lgd": 0.5}
    grouped = run("creditmetrics", FACTORS | {"exposures": OTHERS + MEMBERS, "group_default": True}, sources)
    as_one = run("creditmetrics", FACTORS | {"exposures": OTHERS + AS_ONE}, sources)

    def what_if(base, **request):
        return run("creditmetrics/what-if", {"run_id": base.id} | request, sources)

    expected = what_if(as_one, add=[loan | {"obligor_id": "G"}]).result.change.measures[0].es
    for added in ({"obligor_id": "daughter"}, {"group_id": "G", "pd": 0.3, "sector": "B"}):
        found = what_if(grouped, add=[loan | added])
        assert found.result.change.measures[0].es == pytest.approx(expected, rel=0.02)
        assert ("group_pd_used" in warning_codes(found)) == ("pd" in added)
    assert "group_pd_kept" in warning_codes(what_if(grouped, remove=["parent"], add=[loan | {"group_id": "G"}]))
    assert (
        problems_of(what_if, grouped, add=[loan | {"obligor_id": "L0", "group_id": "G"}])[0].code == "obligor_disagrees"
    )
