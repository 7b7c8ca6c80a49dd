"""ETags and compression."""

import pytest

from tests.api_support import ASYNC, IRB


def is_unchanged(api, path, earlier):
    response = api.get(path, headers={"If-None-Match": f'"other", {earlier.headers["etag"]}'})
    assert response.status_code != 304 or (response.content, response.headers["etag"]) == (b"", earlier.headers["etag"])
    return response.status_code == 304


@pytest.mark.parametrize(
    "path",
    [
        "/v1/runs/@live",
        "/v1/runs/@live/rows?format=csv",
        "/v1/portfolios/@live",
        "/v1/summary?runs=@live",
        "/v1/labels/live",
        "/v1/runs",
    ],
)
def test_a_tag_holds_until_the_label_moves(api, path):
    def move():
        api.post_ok("/v1/labels/live", json={"run_ids": [api.run("irb", api.upload())["id"]]})

    move()
    first = api.get(path)
    assert is_unchanged(api, path, first)
    move()
    assert not is_unchanged(api, path, first)


def test_a_runs_tag_follows_every_change_of_it(api):
    id = api.post_ok("/v1/irb", 202, json={"portfolio_id": api.upload(), "regime": "crr"}, headers=ASYNC)["id"]
    path = f"/v1/runs/{id}"
    for change in (
        api.work,
        lambda: api.post_ok(f"{path}/lock", 200, json={"note": "Q4"}),
        lambda: api.post_ok("/v1/labels/live", json={"run_ids": [id]}),
        lambda: api.delete("/v1/labels/live/versions/1"),
        lambda: api.delete(f"{path}/lock"),
        lambda: api.delete(path),
    ):
        before = api.get(path)
        assert is_unchanged(api, path, before)
        change()
        assert not is_unchanged(api, path, before)


def test_each_query_has_its_own_tag_and_text_is_compressed(api):
    path = f"/v1/runs/{api.post_ok('/v1/irb', json=IRB)['id']}/rows"
    assert not is_unchanged(api, f"{path}?columns=id", api.get(path))
    encodings = [api.get(path, params={"format": each}).headers.get("content-encoding") for each in ("json", "parquet")]
    assert encodings == ["gzip", None]
    assert "content-encoding" not in api.get(path, headers={"Accept-Encoding": "identity"}).headers
