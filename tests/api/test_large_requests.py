"""Large requests go to request workers. The expected responses are those of an API that computes everything itself."""

import gzip
import io

import polars as pl
import pytest
from openpyxl import load_workbook

from benchmarks.upload import loans
from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.runs.inline import INLINE_ROWS, LargeWorkError
from tailcap.runs.submit import submit_run
from tailcap.runs.worker import Worker
from tailcap.store.audit import Caller
from tests.api_support import ASYNC, ASYNC_AND_WAIT, IRB, LOAN, LOAN_RWA, api_on, first_error, task_response

pytestmark = pytest.mark.system
LARGE = loans(INLINE_ROWS + 1).write_csv().encode()


@pytest.fixture(scope="module")
def apis(tmp_path_factory):
    """An API with request workers and one without, on one database."""
    url = f"sqlite:///{tmp_path_factory.mktemp('large')}/tailcap.db"
    with api_on(url, request_workers=1) as split, api_on(url) as alone:
        yield split, alone


@pytest.fixture(scope="module")
def run(apis):
    portfolio_id = apis[0].post_ok("/v1/portfolios?as_of=2026-12-31", content=LARGE)["id"]
    return apis[0].post_ok("/v1/irb", json={"portfolio_id": portfolio_id, "regime": "crr3"})


def test_a_large_run_still_gives_201_with_the_same_figures(apis, run):
    expected = apis[1].post_ok("/v1/irb", json={"portfolio_id": run["portfolio_id"], "regime": "crr3"})
    assert (run["result"], run["warnings"]) == (expected["result"], expected["warnings"])
    assert run["tables"]["rows"] == INLINE_ROWS + 1


def test_the_api_process_never_loads_a_large_table(apis, run, monkeypatch):
    monkeypatch.setattr("tailcap.store.bundles.StoredTable.read", None)
    assert apis[0].post_ok("/v1/irb", json={"portfolio_id": run["portfolio_id"], "regime": "crr"})["result"]["rwa"] > 0
    monkeypatch.setattr("tailcap.runs.uploads.store_upload", None)
    assert apis[0].post_ok("/v1/portfolios", content=gzip.compress(LARGE))["exposure_count"] == INLINE_ROWS + 1


@pytest.mark.parametrize(
    "path",
    [
        "rows?sort=-rwa&limit=3",
        "rows?sort=-rwa&limit=10000",
        "rows?format=csv",
        "rows?format=csv&sort=rwa",
        "rows?format=parquet",
        "inputs?row_id=nobody",
        "templates/C08.01",
        "report?format=svg",
    ],
)
def test_results_are_the_same_from_a_request_worker_and_from_a_task(apis, run, path):
    url = f"/v1/runs/{run['id']}/{path}"
    served, expected = (api.get(url) for api in apis)
    stored = apis[0].get(url, headers=ASYNC_AND_WAIT)
    assert (expected.status_code, stored.status_code) == (200, 202 if "format" in path or "C08" in path else 200)
    for response in (served, task_response(apis[1], stored) if stored.status_code == 202 else stored):
        assert response.content == expected.content
        for header in ("content-type", "content-disposition", "content-security-policy"):
            assert response.headers.get(header) == expected.headers.get(header)


def test_a_workbook_comes_from_a_request_worker(apis):
    id = apis[0].post_ok("/v1/portfolios", content=loans(300).write_csv())["id"]
    workbook = load_workbook(io.BytesIO(apis[0].get(f"/v1/portfolios/{id}/rows?format=xlsx").content))
    assert workbook["Rows"].max_row == 301


def test_errors_come_back_from_a_request_worker_as_they_are(apis, run):
    for path, keywords in (
        ("/v1/portfolios", {"content": LARGE + b"x,5,7,S0,0.45,corporate,2\n"}),
        ("/v1/irb", {"json": {"portfolio_id": run["portfolio_id"], "regime": "crr3", "group_by": ["nothing"]}}),
        ("/v1/irb", {"content": b"[" + b" " * 2**21}),
    ):
        served, expected = (api.post(path, headers={"X-Request-Id": "same"}, **keywords) for api in apis)
        assert (served.status_code, served.json()) == (422, expected.json())


def test_a_large_body_is_idempotent(apis):
    request = {"json": IRB | {"exposures": [LOAN] * 15_000}, "headers": {"Idempotency-Key": "large"}}
    first, second = (api.post_ok("/v1/irb", **request) for api in apis)
    assert (first["id"], first["result"]["rwa"]) == (second["id"], pytest.approx(15_000 * LOAN_RWA))
    other = request | {"json": IRB | {"exposures": [LOAN] * 15_001}}
    assert first_error(apis[0].post("/v1/irb", **other))["code"] == "key_reused"


def test_a_long_batch_is_priced_in_a_request_worker(apis, monkeypatch):
    annuity = LOAN | {"maturity": 30, "amortisation": "annuity", "payment_frequency": 12}
    batch = QUERIES["pricing/batch"].example | {"loans": [{"exposure": annuity}] * 60, "periods": True}
    expected = apis[1].post_ok("/v1/pricing/batch", 200, json=batch)
    monkeypatch.setattr("tailcap.runs.submit.execute_query", None)
    assert apis[0].post_ok("/v1/pricing/batch", 200, json=batch) == expected


@pytest.mark.parametrize("terms", [{}, {"as_of": "2027-03-31", "rating_scale": "sp"}])
def test_respond_async_queues_a_large_run_without_reading_its_table(apis, run, terms):
    request = {"portfolio_id": run["portfolio_id"], "regime": "crr3", **terms}
    queued, expected = (
        apis[0].post_ok("/v1/irb", 202, json=request, headers=ASYNC),
        apis[1].post_ok("/v1/irb", json=request),
    )
    apis[1].work()
    finished = apis[0].read(f"/v1/runs/{queued['id']}")
    for field in ("result", "warnings", "assumptions", "parameters", "as_of", "portfolio_id"):
        assert finished[field] == expected[field]


def test_respond_async_rejects_bad_parameters_at_once_and_fails_the_run_on_bad_rows(apis, run):
    request = {"portfolio_id": run["portfolio_id"], "regime": "crr3"}
    assert first_error(apis[0].post("/v1/irb", json=request | {"regime": "x"}, headers=ASYNC))["parameter"] == "regime"
    assert first_error(apis[0].post("/v1/irb", json=request | {"portfolio_id": "x"}, headers=ASYNC), 404)
    request["group_by"] = ["nothing"]
    queued = apis[0].post_ok("/v1/irb", 202, json=request, headers=ASYNC)
    apis[1].work()
    error = apis[0].read(f"/v1/runs/{queued['id']}")["error"]
    assert (error["status"], error["detail"]) == (422, apis[1].post("/v1/irb", json=request).json()["detail"])


def test_a_run_that_is_queued_unread_keeps_the_assumptions_of_its_acceptance(apis):
    def save(pd):
        value = {"ratings": ["BB", "D"], "rows": [[1 - pd, pd], [0, 1]]}
        apis[0].post_ok("/v1/assumptions", json={"kind": "transition_matrix", "name": "own", "value": value})

    rows = "id,ead,rating,maturity,lgd\n" + "".join(f"L{n},1000,BB,3,0.45\n" for n in range(INLINE_ROWS + 1))
    request = {"portfolio_id": apis[0].post_ok("/v1/portfolios", content=rows)["id"], "transition_matrix": "own"}
    save(0.01)
    queued = apis[0].post_ok("/v1/impairment", 202, json=request | {"standard": "ifrs9"}, headers=ASYNC)
    save(0.02)
    apis[1].work()
    assert apis[0].read(f"/v1/runs/{queued['id']}")["result"]["provision"] == pytest.approx(10_001 * 1000 * 0.45 * 0.01)


def test_what_a_run_that_is_queued_unread_names_must_exist_and_cannot_be_deleted(apis, run):
    def stress(dataset_id, run_id):
        parameters = {"regime": "crr3", "protections": {"dataset_id": dataset_id}, "provisions": {"run_id": run_id}}
        request = CALCULATIONS["stress"].example | {"model": "irb", "parameters": parameters, "exposures": None}
        return apis[0].post("/v1/stress", json=request | {"portfolio_id": run["portfolio_id"]}, headers=ASYNC)

    dataset_id = apis[0].post_ok("/v1/datasets", content=LARGE)["id"]
    run_id = apis[0].post_ok("/v1/irb", json=IRB)["id"]
    assert [first_error(stress(*ids), 404)["value"] for ids in (("x", run_id), (dataset_id, "y"))] == ["x", "y"]
    queued = stress(dataset_id, run_id).json()["id"]
    for path in (f"/v1/datasets/{dataset_id}", f"/v1/runs/{run_id}"):
        assert queued in first_error(apis[0].delete(path), 409)["message"]
    apis[0].post_ok(f"/v1/runs/{queued}/cancel", 200)


def test_the_worker_for_short_runs_takes_a_run_that_is_queued_unread_only_if_it_is_short(apis, run):
    requests = {"creditmetrics": {"scenarios": 20_000_000}, "irb": {"regime": "crr3"}}
    paths = [
        apis[0]
        .post(f"/v1/{name}", json=given | {"portfolio_id": run["portfolio_id"]}, headers=ASYNC)
        .headers["location"]
        for name, given in requests.items()
    ]
    worker = Worker(apis[1].service, "short", max_cost=apis[1].service.settings.short_seconds)
    assert [worker.work_once() for _ in range(3)] == [True, True, False]
    assert [apis[0].read(path)["status"] for path in paths] == ["queued", "succeeded"]
    apis[0].post_ok(f"{paths[0]}/cancel", 200)


def test_respond_async_queues_an_estimation_on_a_large_dataset(apis):
    history = pl.DataFrame({"rating": ["A"] * (INLINE_ROWS + 1), "defaulted": [1] + [0] * INLINE_ROWS})
    request = {"dataset_id": apis[0].post_ok("/v1/datasets", content=history.write_csv())["id"]}
    queued = apis[0].post_ok("/v1/estimation/pd", 202, json=request, headers=ASYNC)
    apis[1].work()
    expected = apis[1].post("/v1/estimation/pd", json=request, headers={"Prefer": "wait=0"}).json()
    assert apis[0].read(f"/v1/runs/{queued['id']}")["result"] == expected["result"]


def test_large_work_stores_nothing_before_it_is_handed_over(apis, run):
    before, inline = apis[0].read("/v1/runs"), apis[0].service.for_inline_work()
    with pytest.raises(LargeWorkError):
        submit_run(inline, Caller(), CALCULATIONS["irb"], {"portfolio_id": run["portfolio_id"], "regime": "crr3"})
    assert apis[0].read("/v1/runs") == before
