"""What each released format version stored still opens, whole, and still serves later work."""

import gzip
import json
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import MetaData, create_engine, text

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.store.database import Database
from tailcap.store.migrate import alembic_config
from tailcap.store.tables import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, database_url, tmp_path):
    """Put that version's database in place before the API starts on it, and return its expected responses."""
    folder, file = Path(__file__).parent / str(request.param), tmp_path / "tailcap.db"
    file.write_bytes(gzip.decompress((folder / "tailcap.db.gz").read_bytes()))
    if database_url.startswith("postgresql"):
        copy_to_postgres(file, database_url)
    return json.loads(gzip.decompress((folder / "expected.json.gz").read_bytes()))


def copy_to_postgres(file, url):
    schema, config = MetaData(), alembic_config()
    with create_engine(f"sqlite:///{file}").connect() as source, Database(url).write() as target:
        config.attributes["connection"] = target
        command.upgrade(config, source.scalar(text("SELECT version_num FROM alembic_version")))
        schema.reflect(source, only=lambda name, _: name != "alembic_version")
        for table in schema.sorted_tables:
            for row in source.execute(table.select()).mappings():
                target.execute(table.insert().values({name: value for name, value in row.items() if value is not None}))


def as_far_as(expected, actual):
    """`actual` without the fields that a later release has added."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        return {name: as_far_as(expected[name], value) for name, value in actual.items() if name in expected}
    if isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        return list(map(as_far_as, expected, actual))
    return actual


def test_everything_reads_as_it_did(stored, api):
    for path, expected in stored["replies"].items():
        assert as_far_as(expected, api.get(path).json()) == expected, path


def test_stored_runs_can_be_listed_labelled_summarised_amended_and_repeated(stored, api):
    ids = stored["ids"]
    for name, id in ids["runs"].items():
        run, measures = api.read(f"/v1/runs/{id}"), CALCULATIONS[name].measures
        assert (run["headline"] is None) == (not measures)
        if measures:
            summary, headline = api.read("/v1/summary", runs=id), run["headline"]
            parts = (each.get(name, {}) for each in (summary["total"]["figures"], summary["unallocated"]))
            assert headline["measure"] == measures[0].name
            assert sum(each.get(headline["measure"], 0) for each in parts) == pytest.approx(headline["value"])
    listed = api.read("/v1/runs", portfolio_name="book", as_of="2026-12-31", regime="crr", locked=True)["items"]
    assert [each["id"] for each in listed] == [ids["locked"]]
    rwa = api.post_ok("/v1/labels/new", json={"run_ids": [ids["locked"]]})["figures"]["irb"]["rwa"]
    by_sector = api.read("/v1/summary", runs="@new", group_by="sector")["items"]
    assert sum(each["figures"]["irb"]["rwa"] for each in by_sector) == pytest.approx(rwa)
    amended = api.post_ok("/v1/portfolios/@new/amendments", json={"remove": ["008"], "reason": "Repaid"})["id"]
    again = api.post_ok("/v1/runs/@new/rerun", json={"portfolio_id": amended})
    assert again["result"]["rwa"] == pytest.approx(by_sector[0]["figures"]["irb"]["rwa"])


def test_what_was_stored_serves_new_work(stored, api):
    ids = stored["ids"]
    api.work()
    assert api.read(f"/v1/runs/{ids['queued']}")["result"]["rwa"] == pytest.approx(
        api.read(f"/v1/runs/{ids['locked']}")["result"]["rwa"]
    )
    assert (
        api.post_ok(
            "/v1/irb", json={"portfolio_id": ids["portfolio"], "regime": "crr"}, headers={"Idempotency-Key": "kept"}
        )["id"]
        == ids["locked"]
    )
    for name, id in ids["runs"].items():
        run = api.read(f"/v1/runs/{id}")
        CALCULATIONS[name].parameters.model_validate(run["parameters"])
        for part in ("report?format=html", *(f"templates/{each}" for each in run["templates"])):
            assert api.get(f"/v1/runs/{id}/{part}").status_code == 200, (name, part)
    for name in ("creditmetrics", "creditriskplus"):
        run = api.read(f"/v1/runs/{ids['runs'][name]}")
        sector = api.read(f"/v1/runs/{run['id']}/inputs")["items"][0]["sector"]
        quote = dict(QUERIES["pricing"].example)
        quote |= {
            "capital": {"run_id": run["id"], "confidence": max(run["parameters"]["confidence"])},
            "exposure": quote["exposure"] | {"sector": sector},
        }
        assert api.post_ok("/v1/pricing", 200, json=quote)["capital"] > 0
