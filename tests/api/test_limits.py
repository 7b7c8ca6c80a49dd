import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.documents import parse_json
from tailcap.core.limits import Limits
from tests.api_support import CSV, IRB, LOAN, first_error
from tests.support import problems_of

IDLE = 250 * 10**6  # the memory of the loaded program
PORTFOLIO = {"exposures": [LOAN] * 3}


@pytest.mark.parametrize(
    ("limit", "most", "status", "path", "keywords"),
    [
        ("max_body_bytes", 50, 413, "/v1/portfolios", {"content": CSV}),
        ("max_body_bytes", 50, 413, "/v1/portfolios", {"files": {"file": CSV}}),
        ("max_body_bytes", 50, 413, "/v1/irb", {"json": IRB}),
        ("max_json_bytes", 50, 413, "/v1/irb", {"json": IRB}),
        ("max_json_bytes", 50, 413, "/v1/portfolios", {"json": PORTFOLIO}),
        ("max_unpacked_bytes", 10_000, 413, "/v1/portfolios", {"content": gzip.compress(CSV + b"\n" * 100_000)}),
        ("max_rows", 1, 422, "/v1/portfolios", {"content": CSV}),
        ("max_rows", 2, 422, "/v1/irb", {"json": IRB | PORTFOLIO}),
        ("max_columns", 3, 422, "/v1/portfolios", {"content": CSV}),
        ("max_columns", 3, 422, "/v1/irb", {"json": IRB}),
        ("max_nesting", 20, 422, "/v1/irb", {"content": b"[" * 100_000}),
        ("max_groups", 2, 422, "/v1/irb", {"json": IRB | PORTFOLIO | {"group_by": ["id"]}}),
        ("max_scenarios", 5000, 422, "/v1/creditmetrics", {"json": PORTFOLIO | {"scenarios": 10_000}}),
        ("max_draws", 20_000, 422, "/v1/creditmetrics", {"json": PORTFOLIO | {"scenarios": 10_000}}),
        ("max_grid_points", 1000, 422, "/v1/creditriskplus", {"json": PORTFOLIO | {"loss_unit": 1}}),
        ("max_memory_bytes", 2**31, 413, "/v1/creditmetrics", {"json": PORTFOLIO | {"scenarios": 50_000_000}}),
        ("max_memory_bytes", IDLE + 200, 413, "/v1/portfolios", {"content": CSV}),
        ("max_memory_bytes", IDLE + 10**5, 413, "/v1/portfolios", {"content": gzip.compress(CSV + b"\n" * 100_000)}),
        ("max_memory_bytes", IDLE + 200, 413, "/v1/irb", {"json": IRB}),
        ("max_run_seconds", 1e-9, 422, "/v1/irb", {"json": IRB}),
    ],
)
def test_past_a_limit_the_error_names_it(start_api, limit, most, status, path, keywords):
    assert limit in first_error(start_api(**{limit: most}).post(path, **keywords), status)["message"]


def test_a_body_of_unstated_length_is_held_to_the_limit_too(start_api):
    assert first_error(start_api(max_body_bytes=50).post("/v1/portfolios", content=iter([CSV[:40], CSV[40:]])), 413)


def test_the_request_rate_is_limited_for_each_key(start_api):
    api = start_api(max_requests_per_minute=2)
    first, second = api.key("a", "reader"), api.key("b", "reader")
    responses = [api.get("/v1/runs", headers=key) for key in (first, first, first, second)]
    assert [response.status_code for response in responses] == [200, 200, 429, 200]
    assert "max_requests_per_minute" in first_error(responses[2], 429)["message"]
    assert "retry-after" in responses[2].headers


def depth(value):
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if inner is None else 1 + max(map(depth, inner), default=0)


AWKWARD = st.text('[]{}"\\a', max_size=6)


@given(st.recursive(AWKWARD, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(AWKWARD, inner, max_size=3)))
def test_brackets_inside_strings_are_no_nesting(value):
    document, levels = json.dumps([[value]]).encode(), depth(value) + 2
    assert parse_json(document, Limits(max_nesting=levels)) == [[value]]
    assert problems_of(parse_json, document, Limits(max_nesting=levels - 1))[0].code == "limit_exceeded"
