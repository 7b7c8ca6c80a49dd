"""Simulated contributions against the exact method and against plain averages of a slow simulation."""

import numpy as np
import pytest

from tailcap.core.context import Context
from tailcap.economic.creditmetrics.engine import contributions
from tailcap.economic.creditmetrics.engine.sampler import Sampler, group_obligors
from tailcap.economic.creditmetrics.inputs.model import rebuild_model
from tests.economic.creditmetrics.helpers import TWO_SECTORS, assert_within, bonds, creditmetrics, loans

MEASURES = ("var_contribution", "es_contribution", "sd_contribution")
ASKED = {"correlation": TWO_SECTORS, "confidence": [0.99], "contributions": 0.99, "group_by": ["sector"]}


def with_second_rows(exposures, count, **columns):
    return exposures + [
        each | {"id": each["id"] + "b", "obligor_id": each["id"], **columns} for each in exposures[:count]
    ]


@pytest.mark.parametrize(
    ("exposures", "parameters", "names"),
    [
        (with_second_rows(loans(9), 3, lgd=0.2), {}, MEASURES),
        (loans(6), {"copula": {"family": "t", "degrees_of_freedom": 5}}, MEASURES),
        (with_second_rows(bonds(5), 2, maturity=12), {"mode": "migration"}, MEASURES),
        (with_second_rows(loans(2, lgd_sd=0.25), 1, lgd_sd=0), {}, MEASURES[1:]),
    ],
)
def test_against_the_exact_method(exposures, parameters, names):
    exact = creditmetrics(exposures, method="exact", **ASKED, **parameters)
    ours = creditmetrics(exposures, scenarios=60_000, **ASKED, **parameters)
    for name in names:
        rows, error = ours.tables["rows"], f"{name}_standard_error"
        assert_within(rows[name], exact.tables["rows"][name].to_numpy(), rows[error], errors=4.5)
        for group, truth in zip(ours.result_json["groups"], exact.result_json["groups"], strict=True):
            assert_within(group[name], truth[name], group[error] + 1e-9, errors=4.5)


@pytest.mark.parametrize("method", ["simulation", "asymptotic"])
@pytest.mark.parametrize("mode", ["default", "migration"])
def test_they_add_up_by_row_and_by_group(mode, method):
    exposures = with_second_rows((loans if mode == "default" else bonds)(150, lgd_sd=0.2), 30)
    exposures[-1]["defaulted"] = True
    finished = creditmetrics(exposures, mode=mode, method=method, scenarios=5000, **ASKED | {"confidence": [0.9]})
    result, measure = finished.result_json, finished.result_json["measures"][1]
    totals = measure["var"], measure["es"], result["standard_deviation"], result["expected_loss"]
    for name, whole in zip((*MEASURES, "expected_loss"), totals, strict=True):
        assert finished.tables["rows"][name].sum() == pytest.approx(whole, rel=1e-9)
        assert sum(group[name] for group in result["groups"]) == pytest.approx(whole, rel=1e-9)
        assert finished.tables["rows"][name][-1] == 0


def test_a_small_safe_loan_gets_a_smooth_figure():
    """It defaults in about one of these scenarios. The asymptotic method gives its share independently."""
    exposures = [
        *loans(800, sector="A"),
        {"id": "safe", "ead": 1, "pd": 1e-6, "lgd": 0.5, "loading": 0.4, "sector": "A"},
    ]
    row = creditmetrics(exposures, scenarios=20_000, **ASKED).tables["rows"].row(-1, named=True)
    limit = creditmetrics(exposures, method="asymptotic", **ASKED).tables["rows"].row(-1, named=True)
    for name in MEASURES:
        assert row[name] == pytest.approx(limit[name], rel=0.06)
        assert 0 < row[f"{name}_standard_error"] < 0.03 * row[name]


def test_with_an_lgd_that_follows_the_factor():
    """Against each obligor's own losses, averaged over many plain scenarios."""
    exposures = [each | {"lgd_sd": 0.3 * (at % 3 > 0)} for at, each in enumerate(loans(12, pd=0.1))]
    finished = creditmetrics(exposures, lgd_correlation=0.7, scenarios=50_000, **ASKED)
    arrangement = group_obligors(rebuild_model(finished, Context()).arrays)
    sampler, count = Sampler.plain(arrangement, 9), 600_000
    own = sampler.simulate_tracked(sampler.draw(np.arange(count)), np.arange(12), sampler.severities).own[0]
    loss, rows = own.sum(axis=0), finished.tables["rows"][arrangement.arrays.obligors.row]
    assert rows["standalone_sd"].to_numpy() == pytest.approx(own.std(axis=1), rel=0.01)
    in_tail = own[:, np.argsort(loss)[-count // 100 :]]
    error = np.hypot(in_tail.std(axis=1) / np.sqrt(count / 100), rows["es_contribution_standard_error"])
    assert_within(rows["es_contribution"], in_tail.mean(axis=1), error)
    assert rows["sd_contribution"].to_numpy() == pytest.approx(
        own @ (loss - loss.mean()) / count / loss.std(), rel=0.04
    )


@pytest.mark.parametrize("thinned", [False, True])
def test_reported_errors_match_the_scatter_between_seeds(thinned, monkeypatch):
    if thinned:
        monkeypatch.setattr(contributions, "_MAX_TERMS", 1)
    runs = [creditmetrics(loans(24), scenarios=20_000 if thinned else 5000, seed=seed, **ASKED) for seed in range(25)]
    for name in MEASURES:
        rows = np.array([each.tables["rows"][name] for each in runs])
        groups = np.array([[group[name] for group in each.result_json["groups"]] for each in runs])
        errors = np.mean([each.tables["rows"][f"{name}_standard_error"] for each in runs], axis=0)
        assert np.median(rows.std(axis=0, ddof=1) / errors) == pytest.approx(1, abs=0.25)
        errors = np.mean(
            [[group[f"{name}_standard_error"] for group in each.result_json["groups"]] for each in runs], axis=0
        )
        assert groups.std(axis=0, ddof=1) / errors == pytest.approx(1, abs=0.45)
