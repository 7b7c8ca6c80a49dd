"""Uploads that rest on other stored things: what a run keeps of them, and the currency of a linked dataset."""

import json

import pytest
from alembic import command
from sqlalchemy import text

from tailcap.store.migrate import alembic_config
from tests.api_support import first_error

SECURED = {"regime": "crr3", "as_of": "2026-12-31"}
CROWNS = b"protection_id,exposure_id,collateral_type,collateral_value,collateral_currency\np,1,cash,2500000,CZK\n"
BY_ROW = {"currencies": {"collateral_value": "collateral_currency"}, "fx_rates": {"CZK": 0.04}}


def store(api, kind, content, mapping=None, **query):
    return api.post_ok(f"/v1/{kind}s", params=query | {"mapping": json.dumps(mapping or {})}, content=content)["id"]


def joining(dataset, on, **columns):
    return {"joins": [{"dataset_id": dataset, "on": on, "columns": columns}]}


@pytest.fixture
def origins(api):
    """A portfolio, and the paths of what it was read with: a dataset, one joined to that, and a scale's run."""
    groups = store(api, "dataset", b"parent,grp\np1,G\n")
    clients = store(api, "dataset", b"client,parent\nc1,p1\n", joining(groups, "parent", grp="grp"))
    matrix = [{"rating": "A", "A": 0.9, "B": 0.09, "D": 0.01}, {"rating": "B", "A": 0.1, "B": 0.85, "D": 0.05}]
    scale = api.post_ok("/v1/estimation/migration", json={"method": "published", "records": matrix})["id"]
    mapping = joining(clients, "client", group_id="grp") | {"rating_scale": {"run_id": scale}}
    portfolio = store(api, "portfolio", b"id,client,exposure_class,ead,rating\n1,c1,corporate,100,A\n", mapping)
    return portfolio, [f"/v1/datasets/{groups}", f"/v1/datasets/{clients}", f"/v1/runs/{scale}"]


@pytest.mark.parametrize("migrated", [False, True])
def test_a_locked_run_keeps_all_that_its_portfolio_was_read_with(api, origins, migrated):
    portfolio, paths = origins
    run = api.post_ok("/v1/standardised", json=SECURED | {"portfolio_id": portfolio})["id"]
    api.post_ok(f"/v1/runs/{run}/lock", 200, json={"note": "filed"})
    if migrated:
        with api.service.database.write() as connection:  # as the first schema had it
            connection.execute(text("DROP TABLE upload_links"))
            connection.execute(text("DELETE FROM links"))
            link = {"run": run, "upload": portfolio}
            connection.execute(text("INSERT INTO links VALUES (:run, 0, :upload, NULL)"), link)
            config = alembic_config()
            config.attributes["connection"] = connection
            command.stamp(config, "0001")
            command.upgrade(config, "0002")
    for path in paths:
        assert run in first_error(api.delete(path), 409)["message"]
    later = api.post_ok("/v1/standardised", json=SECURED | {"portfolio_id": portfolio})["id"]
    assert [api.delete(path).status_code for path in (f"/v1/runs/{run}/lock", f"/v1/runs/{run}")] == [204] * 2
    assert [api.delete(path).status_code for path in paths] == [409] * 3
    assert [api.delete(path).status_code for path in (f"/v1/runs/{later}", *paths)] == [204] * 4


def test_a_portfolio_with_no_run_keeps_nothing_and_outlives_its_origins(api, origins):
    portfolio, paths = origins
    assert [api.delete(path).status_code for path in paths] == [204] * 3
    api.post_ok("/v1/standardised", json=SECURED | {"portfolio_id": portfolio})


def secure(api, dataset):
    loan = {"id": "1", "exposure_class": "corporate", "ead": 1e6, "maturity": 3, "currency": "CZK"}
    return api.post("/v1/standardised", json=SECURED | {"exposures": [loan], "protections": {"dataset_id": dataset}})


def currency_warnings(run):
    return [each["severity"] for each in run["warnings"] if each["code"] == "other_currency"]


def test_a_datasets_mapping_converts_its_protections(api):
    run = secure(api, store(api, "dataset", CROWNS, BY_ROW)).json()
    # CZK 2.5m is EUR 100,000 of cash in the loan's own denomination. The rest is unrated, at 100%.
    assert (run["result"]["rwa"], currency_warnings(run)) == (pytest.approx(900_000), [])


@pytest.mark.parametrize(
    "content, mapping, query",
    [
        (CROWNS, None, {}),
        (CROWNS.replace(b"2500000,CZK", b"CZK 2500000,"), None, {}),
        (CROWNS.replace(b",CZK", b",").replace(b"collateral_value", b"Collateral value (CZK)"), None, {}),
        (
            CROWNS.replace(b",CZK", b",").replace(b"collateral_value", b"CZK"),
            {"columns": {"collateral_value": "CZK"}},
            {},
        ),
        (CROWNS.replace(b",CZK", b","), None, {"currency": "CZK"}),
    ],
    ids=["row", "cell", "header", "mapped header", "upload"],
)
def test_protections_that_name_another_currency_get_a_warning(api, content, mapping, query):
    assert currency_warnings(secure(api, store(api, "dataset", content, mapping, **query)).json()) == ["high"]


def test_protections_that_are_stated_to_be_in_another_currency_are_rejected(api):
    error = first_error(secure(api, store(api, "dataset", CROWNS, {"currencies": {"collateral_value": "CZK"}})))
    assert (error["code"], error["parameter"], error["column"]) == ("wrong_currency", "protections", "collateral_value")


def test_a_stored_dataset_remembers_which_columns_it_has_scaled(api):
    risks = store(api, "dataset", b"client,PD\nc1,1.2%\n")
    mapping = joining(risks, "client", pd="PD") | {"units": {"pd": "percent"}}
    portfolio = store(api, "portfolio", b"id,client,ead\n1,c1,100\n", mapping)
    assert api.read(f"/v1/portfolios/{portfolio}/rows")["items"][0]["pd"] == pytest.approx(0.012)
