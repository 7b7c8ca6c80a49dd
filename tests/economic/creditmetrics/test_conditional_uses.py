"""What-if, pricing and the analyses on runs of the conditional method and of `auto`."""

import numpy as np
import pytest

from tailcap.core.job import Job, Threads
from tailcap.core.sources import MemorySources
from tests.economic.creditmetrics import convolution
from tests.economic.creditmetrics.convolution import OPPOSED, exact_distribution, exact_tail
from tests.economic.creditmetrics.helpers import TWO_SECTORS, assert_within, bonds, creditmetrics, loans, what_if
from tests.economic.creditmetrics.test_what_if import quote
from tests.support import run, warning_codes

LOANS = [each | {"id": str(at)} for at, each in enumerate(convolution.loans(900, 0.8, 0.4))]
NEW = {"id": "new", "pd": 0.01, "lgd": 1, "loading": 0.4, "sector": "A"}


def stored(exposures, **parameters):
    sources, asked = MemorySources(), {"method": "conditional", "confidence": [0.99], "scenarios": 32_768}
    return creditmetrics(exposures, sources, **asked | {"correlation": OPPOSED} | parameters), sources


def exact(exposures):
    return np.array(exact_tail(exposures, exact_distribution(exposures, 4000), 0.99))


@pytest.fixture(scope="module")
def base():
    return *stored(LOANS), exact(LOANS)


@pytest.mark.parametrize(
    ("add", "factors", "precision"),
    [
        ([NEW | {"ead": 3, "pd": 0.0005}], {}, 0.01),
        ([NEW | {"ead": 60, "sector": "B"}], {}, None),
        ([NEW | {"ead": 2500}], {}, 0.03),
        ([], {"5": 0}, 0.01),
        ([], {"5": 100}, 0.05),
        ([], {str(at): 2 * (at % 2) for at in range(600)}, None),
        ([], {str(at): 0 for at in range(40, 900)}, 0.01),
    ],
)
def test_a_what_if_against_two_exact_distributions(base, add, factors, precision):
    finished, sources, before = base
    ours = what_if(finished, sources, add=add, resize=[{"id": id, "factor": by} for id, by in factors.items()]).result
    after = exact([each | {"ead": each["ead"] * factors.get(each["id"], 1)} for each in LOANS] + add)
    assert ours.before.measures[0].model_dump(exclude={"es_capital"}) == pytest.approx(
        finished.result.measures[0].model_dump(include=set(type(ours.before.measures[0]).model_fields)), rel=1e-3
    )
    assert (ours.before.measures[0].var, ours.before.measures[0].es) == (
        finished.result.measures[0].var,
        finished.result.measures[0].es,
    )
    for side, truth in ((ours.after, after), (ours.change, after - before)):
        (measure,) = side.measures
        assert_within([measure.var, measure.es], truth, [measure.var_standard_error, measure.es_standard_error])
    assert precision is None or measure.es_standard_error < precision * abs(measure.es)


def test_removing_everything_leaves_nothing_and_doubling_doubles(base):
    finished, sources, _ = base
    after = what_if(finished, sources, remove=[each["id"] for each in LOANS]).result.after
    assert (after.measures[0].var, after.measures[0].es, after.standard_deviation) == (0, 0, 0)
    change = what_if(finished, sources, resize=[{"id": each["id"], "factor": 2} for each in LOANS]).result.change
    assert change.measures[0].es == pytest.approx(finished.result.measures[0].es, rel=1e-9)


def test_a_what_if_repeats_on_any_threads_in_migration_mode():
    finished, sources = stored(bonds(400, lgd_sd=0.2), mode="migration", correlation=TWO_SECTORS, scenarios=8192)
    changes = {"add": [bonds(1)[0] | {"id": "new", "nominal": 5000}], "remove": ["B0002"]}
    one = what_if(finished, sources, **changes).result
    assert one == what_if(finished, sources, Job(pool=Threads(3)), **changes).result
    assert one.before.measures[0].es == finished.result.measures[0].es


@pytest.mark.parametrize("ead", [3, 2500])
def test_a_quote_against_two_exact_distributions(base, ead):
    finished, _, before = base
    truth = exact([*LOANS, NEW | {"ead": ead}])[1] - before[1] - ead * NEW["pd"]
    capital = quote(finished, **NEW | {"ead": ead})
    assert_within(capital.capital[0], truth, capital.standard_error[0])
    assert capital.capital[0] == pytest.approx(truth, rel=0.02)


def test_a_run_for_which_auto_chose_the_exact_method_serves_quotes_and_larger_what_ifs():
    finished, sources = stored(loans(8), method="auto", correlation=TWO_SECTORS)
    assert finished.result.method == "exact"
    small = what_if(finished, sources, add=[NEW | {"ead": 40}]).result
    assert small.scenarios is None
    assert quote(finished, **NEW | {"ead": 40}).capital[0] == pytest.approx(
        small.change.measures[0].es_capital, rel=0.05
    )
    large = what_if(finished, sources, add=loans(40)[8:])
    whole = stored(loans(40), method="simulation", correlation=TWO_SECTORS, seed=5)[0].result.measures[0]
    (after,) = large.result.after.measures
    assert "what_if_simulated" in warning_codes(large)
    assert_within(after.es, whole.es, np.hypot(after.es_standard_error, whole.es_standard_error))


@pytest.mark.parametrize("method", ["conditional", "auto"])
def test_a_stress_test_and_a_bridge_give_the_figures_of_separate_runs(method):
    first, sources = stored(LOANS, method=method, scenarios=8192)
    parameters = {"method": method, "confidence": [0.99], "scenarios": 8192, "correlation": OPPOSED}
    second = creditmetrics([each | {"pd": each["pd"] * 1.5} for each in LOANS], sources, **parameters)
    ends = [each.result.measures[0].es for each in (first, second)]
    scenarios = [{"name": "worse", "pd_multiplier": 1.5}]
    request = {"exposures": LOANS, "model": "creditmetrics", "parameters": parameters, "scenarios": scenarios}
    stress = run("stress", request).result_json
    assert [stress["base"]["value"], stress["scenarios"][0]["value"]] == pytest.approx(ends, rel=1e-9)
    bridge = run("bridge", {"from_run_id": first.id, "to_run_id": second.id, "figure": "es"}, sources).result_json
    assert bridge["steps"]["pd"] == pytest.approx(ends[1] - ends[0], rel=1e-9)


def test_the_comparison_takes_the_method():
    exposures = bonds(400, exposure_class="corporate")
    request = {"exposures": exposures, "correlation": TWO_SECTORS, "scenarios": 16_384, "basel_regime": "crr3"}
    ours, theirs = (
        run("comparison", request | {"creditmetrics": {"method": each}}).result_json for each in ("auto", "simulation")
    )
    for name in ("creditmetrics_migration", "creditmetrics_default", "creditmetrics_independent"):
        one, other = ours["models"][name], theirs["models"][name]
        assert one["capital"] != other["capital"]
        assert_within(one["capital"], other["capital"], np.hypot(one["standard_error"], other["standard_error"]))
