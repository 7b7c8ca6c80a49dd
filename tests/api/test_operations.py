import logging
import re
import threading
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import event

from tailcap.api import tables
from tailcap.api.routes import operations
from tailcap.logs import JsonLines
from tailcap.reports.exports import write_table
from tailcap.runs import submit, temporary
from tailcap.runs.service import KERNELS_LOADED
from tailcap.store import queue
from tests.api_support import CSV, IRB, LOAN, first_error


def test_ready_needs_a_live_worker(api):
    assert KERNELS_LOADED.wait(600)
    for lease, status in ((-1, 503), (30, 200)):
        with api.service.database.write() as connection:
            queue.register_worker(connection, "worker", lease)
        assert (api.get("/ready").status_code, api.get("/health").status_code) == (status, 200)


def test_metrics_count_requests_by_route_and_the_queue(start_api):
    api = start_api(light_seconds=0)
    api.get(f"/v1/runs/{api.post_ok('/v1/irb', 202, json=IRB)['id']}")
    samples = [
        sample for family in text_string_to_metric_families(api.get("/metrics").text) for sample in family.samples
    ]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["tailcap_requests_total", "GET", "/v1/runs/{id}", "200"] == 1
    assert (values["tailcap_runs", "queued"], values[("tailcap_database_up",)]) == (1, 1)


@pytest.fixture
def log_lines(caplog):
    caplog.set_level(logging.INFO, "tailcap")
    caplog.handler.setFormatter(JsonLines())
    return caplog


def test_logs_have_request_ids_and_no_portfolio_data_even_from_an_internal_error(api, log_lines, monkeypatch):
    def faulty(calculation, request, context):
        raise ValueError(request)

    secret = {"exposures": [LOAN | {"id": "Confidential"}]}
    made = api.post("/v1/portfolios?name=Confidential", json=secret)
    monkeypatch.setattr(submit, "prepare_request", faulty)
    failed = api.post("/v1/irb", json=IRB | secret)
    assert first_error(failed, 500)["code"] == "internal_error"
    assert all(
        f'"request_id": "{id}"' in log_lines.text for id in (made.headers["x-request-id"], failed.json()["request_id"])
    )
    assert '"error": "ValueError"' in log_lines.text
    assert "Confidential" not in log_lines.text + failed.text


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_full_database_gives_503_and_stores_nothing_and_recovers(api):
    def fill(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")  # no page more than it has

    engine = api.service.database.engine
    large = CSV + b"".join(b"x%d,corporate,%d,0.01,0.45,2.5,a\n" % (n, n + 1) for n in range(50_000))
    event.listen(engine, "checkout", fill)
    assert first_error(api.post("/v1/portfolios", content=large), 503)
    assert api.read("/v1/portfolios")["items"] == []
    with api.service.database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM bundles").scalar() == 0
    event.remove(engine, "checkout", fill)
    engine.dispose()
    assert api.post_ok("/v1/portfolios", content=large)["exposure_count"] == 50_002


@pytest.mark.system
@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_a_database_that_is_down_gives_503_and_the_service_recovers(api, postgres):
    run = api.post_ok("/v1/irb", json=IRB)
    postgres.crash()
    try:
        time.sleep(1.05)  # past the second for which keys are known
        assert "tailcap_database_up 0.0" in api.get("/metrics").text
        responses = [api.get("/ready"), api.get("/v1/runs"), api.post("/v1/irb", json=IRB), api.get("/health")]
    finally:
        postgres.start()
    assert [response.status_code for response in responses] == [503, 503, 503, 200]
    assert api.read(f"/v1/runs/{run['id']}") == run


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_docs_page_needs_nothing_from_outside(api):
    page = api.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "://" not in page and links
    assert all(api.get(link).status_code == 200 for link in links)


def test_probes_answer_head(api):
    assert [api.head(path).status_code for path in ("/health", "/ready")] == [200, 503]


def test_ready_says_that_kernels_are_compiling(api, monkeypatch):
    monkeypatch.setattr(operations, "KERNELS_LOADED", threading.Event())
    assert first_error(api.get("/ready"), 503)["code"] == "warming"


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_full_temporary_folder_gives_503(api, monkeypatch, format):
    """Every write to /dev/full fails as on a full disk."""

    def write_to_full_disk(parts, format, file, units):
        file.symlink_to("/dev/full")
        write_table(parts, format, file, units)

    path = f"/v1/runs/{api.post_ok('/v1/irb', json=IRB)['id']}/rows?sort=rwa&format={format}"
    monkeypatch.setattr(tables, "write_table", write_to_full_disk)
    error = first_error(api.get(path), 503)
    assert (error["code"], error["message"]) == ("unavailable", "The disk of the temporary folder is full.")
    monkeypatch.setattr(temporary, "_LEAST_FREE_BYTES", 2**60)
    assert "temporary folder is full" in first_error(api.get("/ready"), 503)["message"]
