import json
import time

import pytest

from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.ingest import read_portfolio
from tailcap.runs import uploads
from tests.api_support import first_error

RATED = {"regime": "basel2", "exposures": [{"exposure_class": "retail_other", "ead": 1000, "lgd": 0.5, "rating": "D"}]}


def save(api, pd):
    return api.post_ok("/v1/assumptions", json={"kind": "rating_scale", "name": "ours", "value": {"A": 0.01, "D": pd}})


def test_a_name_means_the_latest_version_and_the_run_records_which(api):
    assert [save(api, pd)["version"] for pd in (0.1, 0.2)] == [1, 2]
    for name, version, loss in (("ours", 2, 100), ("ours@1", 1, 50)):
        run = api.post_ok("/v1/irb", json=RATED | {"rating_scale": name})
        assert run["result"]["expected_loss"] == pytest.approx(loss)
        assert [(used["kind"], used["version"]) for used in run["assumptions"]] == [("rating_scale", version)]
        assert api.read(f"/v1/assumptions/rating_scale/{name}")["version"] == version
    assert [each["version"] for each in api.read("/v1/assumptions", name="ours")["items"]] == [2, 1]


def test_a_queued_run_keeps_the_version_that_it_was_accepted_with(start_api):
    api = start_api(light_seconds=0)
    save(api, 0.1)
    id = api.post_ok("/v1/irb", 202, json=RATED | {"rating_scale": "ours"})["id"]
    save(api, 0.2)
    api.work()
    assert api.read(f"/v1/runs/{id}")["result"]["expected_loss"] == pytest.approx(50)


def test_an_upload_that_waits_keeps_the_mapping_that_it_was_accepted_with(api, monkeypatch):
    def save_mapping(unit):
        api.post_ok("/v1/assumptions", json={"kind": "mapping", "name": "ours", "value": {"units": {"ead": unit}}})

    def read_after_a_new_version(*arguments):
        time.sleep(0.01)  # SQLite's clock counts milliseconds
        save_mapping("millions")
        return read_portfolio(*arguments)

    save_mapping("thousands")
    monkeypatch.setattr(uploads, "read_portfolio", read_after_a_new_version)
    assert api.post_ok("/v1/portfolios?mapping=ours", content=b"id,ead\na,2\nb,3\n")["total_ead"] == 5000


@pytest.mark.parametrize("file", [b"Rating;PD\nA;0,01\nD;0,3\n", b'{"A": 0.01, "D": 0.3}'])
def test_an_assumption_comes_from_a_file(api, file):
    api.post_ok("/v1/assumptions?kind=rating_scale&name=ours", content=file)
    assert api.post_ok("/v1/irb", json=RATED | {"rating_scale": "ours"})["result"]["expected_loss"] == pytest.approx(
        150
    )


def test_every_preset_has_a_source_and_can_be_saved_under_another_name(api):
    kinds = api.read("/v1/presets")["items"]
    assert [kind["kind"] for kind in kinds] == list(ASSUMPTION_KINDS)
    for preset in (preset for kind in kinds for preset in kind["presets"]):
        assert preset["source"]
        document = {"kind": preset["kind"], "name": "copy", "value": preset["value"]}
        assert api.post_ok("/v1/assumptions", json=document)["value"] == preset["value"]


@pytest.mark.parametrize(
    ("change", "parameter"),
    [
        ({"value": {"A": 2}}, "value.A"),
        ({"kind": "colour"}, "kind"),
        ({"name": "sp"}, "name"),
        ({"name": "a@1"}, "name"),
    ],
)
def test_a_bad_assumption_is_not_saved(api, change, parameter):
    document = {"kind": "rating_scale", "name": "ours", "value": {"A": 0.01}} | change
    assert first_error(api.post("/v1/assumptions", json=document))["parameter"] == parameter
    assert api.read("/v1/assumptions")["items"] == []


def test_a_requests_own_scale_makes_a_stored_portfolios_d_a_grade(api):
    portfolio = api.post_ok("/v1/portfolios", json={"exposures": RATED["exposures"]})["id"]
    run = api.post_ok(
        "/v1/irb", json={"regime": "basel2", "portfolio_id": portfolio, "rating_scale": {"A": 0.01, "D": 0.05}}
    )
    assert run["result"]["expected_loss"] == pytest.approx(25)


MANY_CURVES = (
    b"Risk-free rates\n\nYears,Euro,Norway,Poland\n1,0.022,0.041,0.045\n\n2,0.023,0.04,0.046\n3,0.024,0.039,0.047\n"
)


def save_curve(api, content, header, **keywords):
    mapping = json.dumps({"columns": {"tenor": "Years", "rate": header}})
    query = {"kind": "zero_curve", "name": "one", "mapping": mapping}
    return api.post("/v1/assumptions", params=query, content=content, **keywords)


@pytest.mark.parametrize("content", [MANY_CURVES, MANY_CURVES.replace(b"0.046", b"none yet")])
def test_one_curve_of_many_is_read_and_the_others_are_named(api, content):
    for _ in range(2):  # a retry gives the same response
        saved = save_curve(api, content, "Norway", headers={"Idempotency-Key": "k"}).json()
        assert (saved["value"]["rates"], saved["version"]) == ([0.041, 0.04, 0.039], 1)
        assert any("Euro" in each["message"] and "Poland" in each["message"] for each in saved["warnings"])


def test_an_error_names_the_files_line_and_header(api):
    error = first_error(save_curve(api, MANY_CURVES.replace(b"0.023", b"tbd"), "Euro"))
    assert (error["row"], error["value"]) == (6, "tbd") and "Euro" in error["message"]
    scale = b"Our grades\n\nRating,PD\nA,0.01\n\nB,0.02\nB,0.03\n"
    assert first_error(api.post("/v1/assumptions?kind=rating_scale&name=ours", content=scale))["row"] == 7


def test_warnings_about_the_file_come_with_the_response(api):
    content = b"Rating,PD,obligors\nA,0.01,5\nB,0.02,7\nC,0.03,0\n"
    mapping = json.dumps({"keep": [{"column": "obligors", "op": ">", "value": 0}]})
    query = {"kind": "rating_scale", "name": "ours", "mapping": mapping}
    saved = api.post_ok("/v1/assumptions", params=query, content=content)
    assert [each["rows"] for each in saved["warnings"] if each["code"] == "rows_excluded"] == [[4]]
    assert save(api, 0.1)["warnings"] == []
