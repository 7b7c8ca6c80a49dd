"""The commands on stored figures. Expected numbers come from BANK, whose RWA is LOAN_RWA for each million."""

import json
import logging
import shlex
from functools import partial

import httpx
import polars as pl
import pytest
from typer.testing import CliRunner

from tailcap.cli import app
from tailcap.client import clients
from tests.api_support import LOAN, LOAN_RWA, api_on
from tests.pricing.helpers import BANK as LENDER
from tests.receiver import receiving


@pytest.fixture
def api(tmp_path):
    with api_on(f"sqlite:///{tmp_path}/runs.db", webhook_hosts="127.0.0.1", light_seconds=1e6) as started:
        yield started


@pytest.fixture
def receiver():
    with receiving() as running:
        yield running


@pytest.fixture
def run_id(api):
    """An IRB run, labelled `live`."""
    id = api.run("irb", api.upload(as_of="2026-12-31"))["id"]
    api.post_ok("/v1/labels/live", json={"run_ids": [id]})
    return id


@pytest.fixture
def tailcap(api, run_id, tmp_path, monkeypatch):
    """Invokes a command, whose server is the application in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(clients, "AsyncClient", partial(clients.AsyncClient, transport=httpx.ASGITransport(api.app)))

    def invoke(line, code=0, url=str(api.base_url)):
        env = {"TAILCAP_URL": url, "COLUMNS": "80"}
        result = CliRunner().invoke(app, shlex.split(line), env=env, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result

    return invoke


def test_an_amendment_is_rerun_and_listed(tailcap, run_id):
    amended = tailcap("""amend @live --upsert '[{"id": "a", "ead": 2e6}]' --remove d --reason Late --json""")
    again = tailcap(f"rerun @live --portfolio-id {amended['id']} --regime basel3 --json")
    assert (again["rerun_of"], again["result"]["rwa"]) == (run_id, pytest.approx(7 * LOAN_RWA / 1.06))
    assert [each["id"] for each in tailcap("runs --unlocked --json")] == [again["id"]]
    printed = tailcap("runs --label live --as-of 2026-12-31").stdout
    assert run_id in printed and again["id"] not in printed and "6,360,627.6" in printed


def test_a_summary_is_printed_and_saved(tailcap):
    line = "summary @live --group-by entity,sector --where sector==Energy --sort -irb.rwa --limit 1"
    words = " ".join(tailcap(line).stdout.split())
    assert "SA, Energy" in words and "AG" not in words and f"{2 * LOAN_RWA:,.1f}"[:-1] in words
    assert tailcap(f"{line} --json")["total"]["figures"]["irb"]["ead"] == 3e6
    tailcap(f"{line} --out summary.csv")
    assert pl.read_csv("summary.csv")["irb.ead"].to_list() == [2e6, 1e6]
    assert "GmbH" in tailcap("summary @live --where entity==GmbH").stderr


def test_a_label_is_proposed_decided_and_withdrawn(tailcap, api, run_id):
    admin, approver = (f"--key {api.key(role, role)['Authorization'].split()[1]}" for role in ("admin", "approver"))
    for _ in range(2):
        assert "pending" in tailcap(f"labels set official {run_id} --needs-approval --note Q4 {admin}").stdout
    assert len(tailcap(f"labels list --status pending --json {admin}")) == 2
    assert "another approver" in tailcap(f"labels approve official 2 {admin}", code=4).stderr
    assert "rejected" in tailcap(f"labels reject official 1 {approver}").stdout
    approved = tailcap(f"labels approve official 2 --note Agreed --json {approver}")
    assert (approved["status"], approved["note"], approved["decision_note"]) == ("current", "Q4", "Agreed")
    assert tailcap(f"labels show official --as-of 2026-12-31 --json {admin}") == approved
    assert "6,360,627.6" in tailcap(f"labels history official {admin}").stdout
    tailcap(f"labels withdraw official 2 {admin}")
    tailcap(f"labels show official {admin}", code=3)
    tailcap("labels list --key wrong", code=4)


def test_a_quote_is_booked_listed_and_cancelled(tailcap, api):
    policy = {"portfolio_id": "@live", "limits": [{"name": "group", "by": "group_id", "max": 4.5e6}]}
    api.post_ok("/v1/assumptions", json={"kind": "pricing_policy", "name": "corporate", "value": policy})
    request = LENDER | {"policy": "corporate", "exposure": LOAN | {"obligor_id": "o1"}, "keep": True}
    book = f"bookings create {api.post_ok('/v1/pricing', 200, json=request)['run_id']} --loan-id N1"
    assert "At most 500,000.00 fits" in " ".join(tailcap(book, code=3).stderr.split())
    booking = tailcap(f"{book} --override-reason Committee --json")
    assert "5,000,000.00" in tailcap("limits corporate --name group --of g1").stdout
    listed = tailcap("bookings list --portfolio-id @live --status open").stdout
    assert booking["id"] in listed and max(map(len, listed.splitlines())) < 200
    assert tailcap(f"bookings cancel {booking['id']} --reason Withdrawn --json")["status"] == "cancelled"


def test_a_webhook_is_created_redelivered_and_deleted(tailcap, run_id, receiver):
    webhook = json.loads(tailcap(f"webhooks create http://127.0.0.1:{receiver.server_port} label.changed").stdout)
    listed = tailcap("webhooks list").stdout
    assert webhook["id"] in listed and webhook["secret"] not in listed
    tailcap(f"labels set live {run_id}")
    (delivery,) = tailcap(f"webhooks deliveries {webhook['id']} --status pending --json")
    assert "label.changed" in tailcap(f"webhooks redeliver {webhook['id']} {delivery['id']}").stdout
    tailcap(f"webhooks delete {webhook['id']}")
    assert tailcap("webhooks list --json") == []


def test_a_file_serves_in_place_of_a_server(tailcap, run_id):
    assert [each["id"] for each in tailcap("runs --store runs.db --json", url=None)] == [run_id]
    assert "--server" in tailcap("runs --store absent.db", code=2, url=None).stderr


def test_the_exit_code_gives_the_kind_of_error(tailcap, run_id):
    for line, code, message in [
        ("runs --as-of yesterday", 3, "parameter as_of"),
        ("summary @live --group-by colour", 3, "no such column"),
        ("summary @live --out absent/summary.csv", 2, "folder"),
        ("summary @absent", 3, "no such label"),
        ("amend @live --upsert [{ --reason Late", 2, "--upsert"),
        ("amend @live --tables [] --reason Late", 2, "--tables"),
        ("amend @live --remove z --reason Late", 3, "No exposure has this id"),
        ("rerun @live basel3", 2, "only options"),
        ("rerun @live --regime basel9", 3, "parameter regime"),
        ("labels approve live 1", 3, "not pending"),
        (f"webhooks delete {run_id}", 3, "no such webhook"),
    ]:
        result = tailcap(line, code)
        assert message in result.stderr and result.stdout == "", line
    assert tailcap("summary @absent --json", code=3)["status"] == 404
