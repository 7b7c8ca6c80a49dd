"""The views of results that the models' own examples do not give."""

from types import SimpleNamespace

import pytest

from tailcap.web.outline import outline
from tailcap.web.views.analysis import stress_view
from tailcap.web.views.basel import basel_view
from tailcap.web.views.common import ResultData, RunData
from tailcap.web.views.estimation import migration_view, survival_view
from tailcap.web.views.lending import quote_view


def stress(**fields):
    base = {"name": "Base", "value": 1}
    result = {"model": "creditriskplus", "figure": "var", "confidence": 0.999, "base": base, "scenarios": []}
    return list(stress_view(ResultData(result | {"reverse": None, "macro": None} | fields)))


def test_an_undrawn_commitment_is_priced_by_its_fee():
    quote = dict.fromkeys(("rate", "components", "offered_rate", "raroc", "economic_profit", "periods"))
    (tiles,) = quote_view(ResultData(quote | {"required_commitment_fee": 0.004, "capital": 8, "inputs": {"ead": 100}}))
    assert [(each.label, each.text) for each in tiles.items] == [("Required commitment fee", "0.4%"), ("Capital", "8")]


@pytest.mark.parametrize("figure", ["var", "expected_loss", "ead", "standard_deviation"])
def test_only_a_tail_figure_has_a_confidence_level(figure):
    assert ("99.9%" in stress(figure=figure)[0].items[0].label) == (figure == "var")


def test_each_macro_path_has_its_line():
    years = [{"cumulative_loss": {"mean": loss}} for loss in (5, 12)]
    (line,) = stress(macro=[{"name": "Adverse", "years": years}])[-1].series
    assert (line.name, line.x, line.y) == ("Adverse", [0, 1, 2], [0, 5, 12])


def test_only_credit_rwa_is_set_against_exposure():
    result = {"rwa": 90, "credit_rwa": 60, "ead": 100, "capital": 7.2}
    assert next(basel_view(RunData(result, run=None))).items[0].note == "Credit RWA is 60% of exposure"


def test_cumulative_pds_are_joined_in_order_of_time():
    matrix = {"ratings": ["A", "D"], "rows": [[0.9, 0.1]], "horizon": 1}
    horizons = [{"years": 2, "cumulative_pd": [0.19]}, {"years": 1, "cumulative_pd": [0.1]}]
    _, chart = migration_view(ResultData({"transition_matrix": matrix, "horizons": horizons}))
    assert (chart.series[0].x, chart.series[0].y) == ([1, 2], [0.1, 0.19])


def test_survival_is_drawn_in_order_of_time_and_in_its_unit():
    result = {"count": 9, "defaults": 2, "prepayments": 0, "groups": None, "times": [24, 12]}
    for field in ("survival", "cumulative_default", "cumulative_prepayment"):
        result |= {field: [0.7, 0.9], f"{field}_interval": [[0.6, 0.8], [0.85, 0.95]]}
    _, chart, causes = survival_view(RunData(result, run=SimpleNamespace(parameters_json={"time_unit": "months"})))
    (line,) = chart.series
    assert (line.x, line.y, line.low, line.high) == ((12, 24), (0.9, 0.7), (0.85, 0.6), (0.95, 0.8))
    assert chart.x.title == causes.x.title == "Months"


@pytest.mark.parametrize("count", [30, 31])
def test_inner_tables_that_are_left_out_are_mentioned(count):
    blocks = outline("Figures", {"groups": [{"ead": at, "years": [{"loss": 1}]} for at in range(count)]}, None)
    assert ("first 30 of 31" in str(blocks[-1])) == (count == 31)
