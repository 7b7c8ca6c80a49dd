"""A small loan priced against a portfolio with one dominant obligor. The expected capital comes from a second run."""

import pytest

from tailcap.core.sources import MemorySources
from tests.support import run, run_query

SMALL = {"ead": 10_000, "lgd": 1, "pd": 0.01, "sector": "S"}
BANK = {"funding_rate": 0.03, "hurdle_rate": 0.12}


@pytest.mark.parametrize("variance", [0, 0.25])
def test_a_small_loans_capital_beside_one_very_large_obligor_is_that_of_a_second_run(variance):
    def es_capital(exposures):
        request = {"exposures": exposures, "loss_unit": 10_000, "sector_variances": variance, "confidence": [0.999]}
        finished = run("creditriskplus", request, sources)
        return finished.id, finished.result_json["measures"][0]["es"] - finished.result_json["expected_loss"]

    sources, portfolio = MemorySources(), [SMALL] * 10_000 + [SMALL | {"ead": 1e9, "pd": 0.005}]
    (id, before), (_, after) = es_capital(portfolio), es_capital([*portfolio, SMALL])
    quote = run_query("pricing", BANK | {"exposure": SMALL | {"maturity": 1}, "capital": {"run_id": id}}, sources)
    assert quote["capital"] == pytest.approx(after - before, rel=0.05)
