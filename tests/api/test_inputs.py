"""Awkward inputs, each of which must give its right figure, or else an error or a warning that names the cause.

`tests/inputs/checks.json` lists them, with the working. In a later step, `$0` stands for the id that the first returned.
"""

import json
import re
from functools import reduce

import pytest

from tests.api_support import api_on
from tests.support import ROOT

INPUTS = ROOT / "tests" / "inputs"
CHECKS = json.loads((INPUTS / "checks.json").read_text())


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_on(f"sqlite:///{tmp_path_factory.mktemp('inputs')}/tailcap.db", light_seconds=60) as started:
        yield started


def send(api, step):
    query = {name: each if isinstance(each, str) else json.dumps(each) for name, each in step.get("query", {}).items()}
    content = (INPUTS / step["file"]).read_bytes() if "file" in step else None
    return api.request(step.get("method", "POST"), step["path"], params=query, content=content, json=step.get("body"))


def value_at(document, place):
    return reduce(
        lambda at, key: at[int(key)] if isinstance(at, list) else (at or {}).get(key), place.split("."), document
    )


def mentions(document, words):
    return any(word.lower() in json.dumps(document).lower() for word in words)


@pytest.mark.parametrize("check", CHECKS, ids=[each["name"] for each in CHECKS])
def test_no_wrong_figure_in_silence(api, check):
    expect, documents = check["expect"], []
    for step in check["steps"]:
        response = send(api, json.loads(re.sub(r"\$(\d)", lambda at: documents[int(at[1])]["id"], json.dumps(step))))
        if response.is_error:
            assert response.is_client_error and mentions(response.json()["errors"], expect.get("or_refused", []))
            return
        documents.append(response.json() if response.content else {})
    if mentions([each.get("warnings") for each in documents], expect.get("or_warned", [])):
        return
    assert expect.get("values") or expect.get("not_values"), "it was accepted, and nothing names the cause"
    for place, right in expect.get("values", {}).items():
        assert value_at(documents[-1], place) == pytest.approx(right, rel=expect.get("rel", 1e-6), abs=1e-9), place
    for place, wrong in expect.get("not_values", {}).items():
        assert value_at(documents[-1], place) != wrong, place
