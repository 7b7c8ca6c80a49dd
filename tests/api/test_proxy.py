import re

import pytest

from tests.api_support import CSV, IRB, first_error


def test_a_prefix_may_be_passed_on_or_stripped(start_api):
    api, prefix = start_api(root_path="/risk/tailcap/"), "/risk/tailcap"
    api.headers.update(api.key("a", "admin"))
    locations = set()
    for start in (prefix, ""):
        created = api.post(f"{start}/v1/portfolios", content=CSV, headers={"Idempotency-Key": "once"})
        locations.add(created.headers["location"])
        assert api.read(f"{start}/health") == {"status": "ok"}
        links = re.findall(r'(?:src|href)="(.+?)"', api.get(f"{start}/docs").text)
        assert [(link.startswith(f"{prefix}/"), api.get(link).status_code) for link in links] == [(True, 200)] * 3
    assert locations == {f"{prefix}/v1/portfolios/{created.json()['id']}"}
    assert api.get(prefix, follow_redirects=False).headers["location"] == f"{prefix}/"
    metrics = api.get(f"{prefix}/metrics").text
    assert 'tailcap_requests_total{method="POST",route="/v1/portfolios",status="201"} 2.0' in metrics
    assert prefix not in metrics


@pytest.mark.parametrize("prefix", ["/tailcap", "/v"])
def test_a_prefix_never_skips_the_key_or_the_role(start_api, prefix):
    api = start_api(root_path=prefix)
    reader = api.key("a", "reader")
    for path, headers, status in (("/v1/runs", {}, 401), ("/metrics", {}, 401), ("/v1/keys", reader, 403)):
        assert first_error(api.get(prefix + path, headers=headers), status)
        for start in ("", prefix * 2, f"{prefix}/", f"{prefix}x", f"{prefix}%2F", f"/%{ord(prefix[1]):x}{prefix[2:]}"):
            assert api.get(start + path, headers=headers).status_code in (status, 404)


def test_a_proxy_is_served_only_with_a_key(api):
    names = [
        "Forwarded",
        "Via",
        "X-Forwarded-For",
        "X-Forwarded-Proto",
        "X-Real-IP",
        "True-Client-IP",
        "X-Original-URI",
    ]
    for name in names:
        error = first_error(api.post("/v1/irb", json=IRB, headers={name: "127.0.0.1"}), 403)
        assert (error["code"], name.lower() in error["message"]) == ("proxy_needs_key", True)
        assert "keys create" in error["remedy"]
    headers = dict.fromkeys(names, "127.0.0.1")
    assert api.get("/health", headers=headers).status_code == 200
    assert api.get("/v1/runs", headers=headers | api.key("a", "reader")).json()["items"] == []


def test_a_prefix_is_served_only_with_a_key(start_api):
    api = start_api(root_path="/tailcap")
    for start in ("/tailcap", ""):
        assert first_error(api.get(f"{start}/v1/runs"), 403)["code"] == "proxy_needs_key"
        assert api.get(f"{start}/health").status_code == 200
