"""The service behind the real nginx, configured by examples/nginx.conf."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from benchmarks.service import Process, environment, responds, service
from tailcap import Client
from tests.api_support import CSV, IRB, LOAN_RWA, first_error

pytestmark = pytest.mark.system
EXAMPLE = (Path(__file__).parents[2] / "examples" / "nginx.conf").read_text()


@contextmanager
def nginx(folder, location):
    """Run nginx on loopback with one `location` block, and yield its URL with the prefix."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert program, "these tests need nginx"
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log nginx.log; events {}\n"
        f"http {{ access_log off; {temporary} server {{ listen {address};\n{location}\n}} }}"
    )
    command = [program, "-p", folder, "-c", "nginx.conf", "-e", "nginx.log"]
    process = Process(subprocess.Popen(command), folder / "nginx.log")
    try:
        with httpx.Client(trust_env=False) as http:
            process.wait_for(lambda: responds(http, f"http://{address}/tailcap/health"))
        yield f"http://{address}/tailcap"
    finally:
        process.stop()


def tailcap(folder, *arguments, **settings):
    command = [sys.executable, "-m", "tailcap", *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment(**settings), text=True).strip()


@pytest.fixture(scope="module")
def prefixed():
    with service(root_path="/tailcap/", workers=0) as running:
        yield running.url, tailcap(running.folder, "keys", "create", "ana", "--role", "admin")


@pytest.fixture(params=["/", ""], ids=["stripped", "passed on"])
def proxied(request, prefixed, tmp_path):
    """The URL through nginx, and a key."""
    upstream, key = prefixed
    assert EXAMPLE.count("http://127.0.0.1:8000/;") == 1
    with nginx(tmp_path, EXAMPLE.replace("http://127.0.0.1:8000/;", f"{upstream}{request.param};")) as url:
        yield url, key


def test_the_api_and_the_client_work_under_a_prefix(proxied):
    url, key = proxied
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        assert first_error(http.get("/v1/runs"), 401)
        assert http.get("/openapi.json").json()["servers"] == [{"url": "/tailcap"}]
        http.headers["Authorization"] = f"Bearer {key}"
        padded = json.dumps(IRB) + " " * 2**21  # beyond nginx's default limit
        created = http.post("/v1/irb", content=padded, headers={"Content-Type": "application/json"})
        run = http.get(created.url.join(created.headers["location"])).json()
        assert run["result"]["rwa"] == pytest.approx(LOAN_RWA)
    with Client(f"{url}/", key, trust_env=False) as client:
        assert client.rows(run["id"])["rwa"].to_list() == [run["result"]["rwa"]]


@pytest.mark.parametrize("proxied", [""], ids=["passed on"], indirect=True)
def test_the_command_works_under_a_prefix(proxied, tmp_path):
    url, key = proxied
    (tmp_path / "two.csv").write_bytes(CSV)
    printed = tailcap(tmp_path, "run", "irb", "two.csv", "--regime", "basel2", "--server", url, "--json", key=key)
    assert json.loads(printed)["result"]["rwa"] == pytest.approx(4 * LOAN_RWA)


@pytest.mark.parametrize("proxied", ["/"], ids=["stripped"], indirect=True)
def test_the_dashboard_and_the_reference_work_under_a_prefix(proxied, visit):
    url, key = proxied
    with Client(url, key, trust_env=False) as client:
        run = client.request("POST", "/v1/irb", IRB)
    user = visit(url)
    user.expected_statuses.update((401, 503))
    user.page.goto(f"{url}#/runs/{run['id']}")
    assert user.errors.pop(0) == f"outside request: {url}"  # it has no slash, and is redirected
    user.page.get_by_label("API key").fill(key)
    user.page.keyboard.press("Enter")
    user.chart("RWA by class")
    assert user.download("Rows as CSV", "Download")[1].startswith(b"id,")
    user.page.get_by_role("link", name="API reference").click()
    user.sees("/v1/portfolios")


def test_a_bare_proxy_gets_nothing_from_a_service_without_keys(server, tmp_path):
    with nginx(tmp_path, f"location /tailcap/ {{ proxy_pass {server}/; }}") as url:
        error = first_error(httpx.get(f"{url}/v1/runs", trust_env=False), 403)
    assert (error["code"], "HTTP/1.0" in error["message"]) == ("proxy_needs_key", True)
