import asyncio
import inspect
import json
import subprocess
import sys

import httpx
import openpyxl
import pandas as pd
import polars as pl
import pytest

import tailcap
from tailcap.catalogue import CALCULATIONS, QUERIES, python_name
from tailcap.client import clients, types
from tests.api_support import CSV, LOAN, LOAN_RWA
from tests.support import SAMPLE


@pytest.fixture
def client(server):
    with tailcap.Client(server, trust_env=False) as opened:
        yield opened


def test_importing_the_client_loads_no_numerical_library():
    script = "import sys, tailcap; tailcap.Client(); print({'numpy', 'polars', 'fastapi'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )


@pytest.mark.parametrize("form", ["records", "polars", "pandas", "bytes", "path", "text path", "stored", "id"])
def test_a_portfolio_comes_in_any_form(client, tmp_path, form):
    pl.DataFrame([LOAN]).write_csv(file := tmp_path / "loans.csv")
    data = {
        "records": lambda: [LOAN],
        "polars": lambda: pl.DataFrame([LOAN]),
        "pandas": lambda: pd.DataFrame([LOAN | {"turnover": float("nan"), "sector": None, "id": "007"}]).set_index(
            "id"
        ),
        "bytes": file.read_bytes,
        "path": lambda: file,
        "text path": lambda: str(file),
        "stored": lambda: client.upload([LOAN]),
        "id": lambda: client.upload(file, name="loans").id,
    }[form]()
    run = client.irb(data, regime="basel2")
    assert isinstance(run.result, types.RESULTS["irb"])
    assert [run.result.rwa, *client.rows(run)["rwa"]] == pytest.approx([LOAN_RWA] * 2)
    assert run.rows[0]["id"] == ("007" if form == "pandas" else "1")


@pytest.mark.parametrize(
    "name", [name for name, each in (CALCULATIONS | QUERIES).items() if "run_id" not in str(each.example)]
)
def test_every_model_has_a_method_whose_type_covers_its_response(client, name):
    response = getattr(client, python_name(name))(**(CALCULATIONS | QUERIES)[name].example)
    typed = response.result if name in CALCULATIONS else response
    assert (type(typed), typed.model_extra) == (types.RESULTS[name], {})


def test_a_queued_run_is_waited_for_with_progress_and_can_be_cancelled(client):
    portfolio, seen = client.upload(SAMPLE), []
    long = client.creditmetrics(portfolio, scenarios=40_000_000, wait=False)
    with pytest.raises(TimeoutError, match=long.id):
        client.wait(long, timeout=0.1, progress=seen.append)
    assert seen[0].id == long.id
    assert client.cancel(long).status == "cancelled"
    with pytest.raises(tailcap.RunFailedError, match="cancelled"):
        client.wait(long)
    assert client.creditmetrics(portfolio, scenarios=300_000, progress=True).result.measures[0].var > 0


def test_a_run_stands_for_its_id(client):
    before, after = (client.irb([LOAN | {"id": "a", "ead": ead}], regime="basel2") for ead in (1e6, 2e6))
    bridge = client.bridge(from_run_id=before, to_run_id=after).result
    assert (bridge.from_, bridge.to) == pytest.approx((LOAN_RWA, 2 * LOAN_RWA))


def test_own_grades_are_read_with_the_scale_of_the_request(client):
    client.save_assumption("rating_scale", "client-grades", {"A": 0.5, "E": 0.01})
    frame = pl.DataFrame([LOAN]).drop("pd").with_columns(rating=pl.lit("E"))
    assert client.irb(frame, regime="basel2", rating_scale="client-grades").result.rwa == pytest.approx(LOAN_RWA)


def test_an_error_shows_the_problem_document(client):
    with pytest.raises(tailcap.ProblemError, match=r"422 .*\n +row 2, id 2, column pd, value (nan|NaN)") as caught:
        client.irb([LOAN, LOAN | {"pd": float("nan")}], regime="basel2")
    assert (caught.value.problem.errors[0].row, caught.value.status) == (2, 422)


def test_files_are_saved_whole_or_not_at_all(client, tmp_path):
    run = client.irb(CSV, regime="basel2")
    assert pl.read_csv(client.save_rows(run, tmp_path / "rows.csv")).height == 2
    assert "Summary" in openpyxl.load_workbook(client.save_report(run, tmp_path / "report.xlsx"))
    with pytest.raises(tailcap.ProblemError):
        client.save_rows(run, tmp_path / "rows.pdf")
    assert {file.name for file in tmp_path.iterdir()} == {"rows.csv", "report.xlsx"}


class Unreliable(httpx.HTTPTransport):
    """Loses the first response after the service has done the work, and responds to the second attempt with 503."""

    def __init__(self):
        super().__init__()
        self.tries = 0

    def handle_request(self, request):
        self.tries += 1
        if self.tries == 2:
            return httpx.Response(503, headers={"Retry-After": "3"})
        response = super().handle_request(request)
        if self.tries == 1:
            response.close()
            raise httpx.ReadError("cut", request=request)
        return response


def test_a_retry_makes_nothing_twice(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(clients.time, "sleep", pauses.append)
    with tailcap.Client(server, transport=Unreliable()) as client:
        stored = client.upload(SAMPLE, name="retried")
        assert [(each.id, each.version) for each in client.portfolios(name="retried")] == [(stored.id, 1)]
    assert pauses[1] == 3


def test_a_service_that_never_responds_is_named_in_the_error():
    def fail(request):
        raise httpx.ConnectError("refused", request=request)

    with pytest.raises(tailcap.UnreachableError, match="/v1/runs"):
        tailcap.Client(transport=httpx.MockTransport(fail), retries=0).runs()


def test_lists_follow_every_page(client):
    made = [client.upload([LOAN], name="paged").id for _ in range(3)]

    def two_a_page(request):
        request.url = request.url.copy_set_param("limit", 2)

    client._http.event_hooks["request"].append(two_a_page)
    assert [each.id for each in client.portfolios(name="paged")] == made[::-1]
    assert len(client.portfolios(name="paged", limit=1)) == 1


def test_the_async_client_does_the_same(server, tmp_path):
    async def work():
        async with tailcap.AsyncClient(server, trust_env=False) as client:
            portfolio = await client.upload(CSV)
            runs = await asyncio.gather(*(client.irb(portfolio, regime=regime) for regime in ("basel2", "basel3")))
            await client.save_rows(runs[0], tmp_path / "rows.parquet")
            await client.delete(runs[1])
            return runs, await client.runs(portfolio=portfolio)

    (old, new), listed = asyncio.run(work())
    assert (old.result.rwa, new.result.rwa) == pytest.approx((4 * LOAN_RWA, 4 * LOAN_RWA / 1.06))
    assert ([each.id for each in listed], pl.read_parquet(tmp_path / "rows.parquet").height) == ([old.id], 2)


def test_what_the_upload_left_out_is_among_the_runs_warnings(client):
    run = client.irb(CSV.replace(b"3000000", b"-3000000"), regime="basel2")
    assert "rows_excluded" in [notice.code for notice in run.warnings]


@pytest.mark.parametrize("kind", [tailcap.Client, tailcap.AsyncClient])
def test_methods_show_their_keywords(kind):
    for owner in (kind, kind()):
        for name in (*map(python_name, CALCULATIONS | QUERIES), "marginal_scr", "predictions", "preview", "upload"):
            kinds = {each.kind for each in inspect.signature(getattr(owner, name)).parameters.values()}
            assert inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_KEYWORD not in kinds
        keywords = inspect.signature(owner.irb).parameters
        assert (keywords["regime"].default, keywords["phase_in"].default) == (inspect.Parameter.empty, True)
        assert {"mapping", "wait", "idempotency_key"} < keywords.keys()
        assert "regime: " in owner.irb.__doc__


def test_only_the_given_keywords_are_sent_whether_known_or_not():
    bodies = []

    def record(request):
        bodies.append(json.loads(request.content))
        return httpx.Response(422)

    client = tailcap.Client(transport=httpx.MockTransport(record))
    for call in (client.irb, client.pricing, lambda **keywords: client.predictions("run_1", **keywords)):
        with pytest.raises(tailcap.ProblemError):
            call(usd_rate=None, from_a_newer_service={"a": [1]})
    assert bodies == [{"usd_rate": None, "from_a_newer_service": {"a": [1]}}] * 3


def test_the_service_reports_a_missing_or_unknown_keyword(client):
    with pytest.raises(tailcap.ProblemError) as caught:
        client.irb([LOAN], regmie="crr")
    assert {each.parameter for each in caught.value.problem.errors} == {"regime", "regmie"}
    with pytest.raises(tailcap.ProblemError, match="parameter colour"):
        client.preview(CSV, colour="red")


def test_a_preview_stores_nothing(client):
    assert isinstance(client.preview(table=CSV, name="previewed", currency=None), types.UploadPreview)
    assert client.portfolios(name="previewed") == []


def test_a_calculation_can_be_run_by_its_name(client):
    assert client.calculate("irb", "portfolio", CSV, regime="basel2").result.rwa == pytest.approx(4 * LOAN_RWA)
