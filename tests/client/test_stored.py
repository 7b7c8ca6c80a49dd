"""The client's methods on stored figures. Expected numbers come from BANK, whose RWA is LOAN_RWA for each million."""

import httpx
import polars as pl
import pytest

import tailcap
from tailcap.runs.notifications import WebhookSender
from tests.api_support import BANK, LOAN_RWA, api_on
from tests.receiver import receiving


@pytest.fixture
def api(tmp_path):
    with api_on(f"sqlite:///{tmp_path}/tailcap.db", webhook_hosts="127.0.0.1", light_seconds=1e6) as started:
        yield started


def connect(api, role):
    return tailcap.Client(str(api.base_url), headers=api.key(role, role), transport=httpx.MockTransport(api.send))


@pytest.fixture
def client(api):
    return connect(api, "admin")


@pytest.fixture
def run(client):
    """An IRB run, labelled `live`."""
    run = client.irb(BANK, name="bank", as_of="2026-12-31", regime="basel2", reference="Q4")
    client.set_label("live", run)
    return run


def test_an_amendment_is_rerun(client, run):
    amended = client.amend("@live", upsert=pl.DataFrame({"id": ["a"], "ead": [2e6]}), remove=["d"], reason="Late")
    again = client.rerun(run, portfolio_id=amended)
    assert (amended.parent_id, amended.amendment.reason, again.rerun_of) == (run.portfolio_id, "Late", run.id)
    assert again.result.rwa == pytest.approx(7 * LOAN_RWA)
    assert client.rerun("@live", regime="basel3").result.rwa == pytest.approx(6.5 * LOAN_RWA / 1.06)


def test_linked_tables_are_given_and_dropped_as_stored_objects(client):
    deposit = client.upload_dataset([{"protection_id": "p", "exposure_id": "a", "collateral_value": 100}])
    portfolio = client.upload(BANK, tables={"protections": deposit})
    assert portfolio.tables == {"protections": deposit.id}
    assert client.amend(portfolio, tables={"protections": None}, reason="Released").tables == {}


def test_a_summary_is_returned_and_saved(client, run, tmp_path):
    query = {"group_by": "entity", "where": ["sector==Energy", "pd<0.5"], "sort": "-irb.rwa", "limit": 1}
    summary = client.summary("@live", **query)
    assert [(item.key, item.figures["irb"]["ead"]) for item in summary.items] == [({"entity": "SA"}, 2e6)]
    assert summary.total.figures["irb"]["rwa"] == pytest.approx(3 * LOAN_RWA)
    saved = pl.read_csv(client.save_summary([run], tmp_path / "summary.csv", **query))
    assert saved.select("line", "irb.ead").rows() == [("item", 2e6), ("other", 1e6)]


def test_rows_are_selected(client, run):
    rows = client.rows("@live", where="entity==SA", columns=["id", "sector", "ead"])
    assert rows.rows() == [("c", "Energy", 2e6), ("d", None, 5e5)]
    with pytest.warns(UserWarning, match="filter_value_unmatched"):
        assert client.rows(run, where="entity==GmbH").is_empty()


def test_a_label_serves_as_a_portfolio_and_runs_are_filtered(client, run):
    other = client.irb("@live", regime="basel3")
    assert other.portfolio_id == run.portfolio_id
    for filters, expected in [
        ({"portfolio": "@live", "portfolio_name": "bank", "as_of": run.as_of}, [other, run]),
        ({"portfolio_name": "insurer"}, []),
        ({"as_of": "2026-09-30"}, []),
        ({"regime": "basel3"}, [other]),
        ({"locked": False}, [other]),
        ({"label": "live"}, [run]),
        ({"reference": "Q4"}, [run]),
    ]:
        assert [each.id for each in client.runs(**filters)] == [each.id for each in expected], filters


def test_a_label_is_proposed_decided_and_withdrawn(api, client, run):
    approver = connect(api, "approver")
    first, second = (client.set_label("official", [run], note="Q4", needs_approval=True) for _ in range(2))
    assert client.labels(status="pending") == [second, first]
    with pytest.raises(tailcap.ProblemError, match="another approver"):
        client.approve("official", 2)
    assert approver.reject("official", 1, note="Too early").decision_note == "Too early"
    approved = approver.approve("official", 2, note="Agreed")
    assert (approved.status, approved.note, approved.decision_note) == ("current", "Q4", "Agreed")
    assert [client.label("official", as_of=run.as_of)] == client.label_history("official") == [approved]
    with pytest.raises(tailcap.ProblemError, match="2026-09-30"):
        client.label("official", as_of="2026-09-30")
    client.withdraw("official", 2)
    assert [each.name for each in client.labels()] == ["live"]


def test_a_webhook_is_created_redelivered_and_deleted(api, client, run):
    with receiving() as receiver:
        webhook = client.create_webhook(f"http://127.0.0.1:{receiver.server_port}", ["label.changed"])
        receiver.secret = webhook.secret
        version = client.set_label("live", run)
        for thread in WebhookSender(api.service.settings, api.service.database).start_due():
            thread.join()
    (delivery,) = client.deliveries(webhook, status="delivered")
    assert receiver.events[delivery.id]["data"]["id"] == version.id
    assert client.deliveries(webhook, status="pending") == []
    assert client.redeliver(webhook, delivery).status == "pending"
    assert [each.id for each in client.webhooks()] == [webhook.id]
    client.delete(webhook)
    assert client.webhooks() == []
