import httpx
import pytest

from tests.support import SAMPLE
from tests.web.browser import Visitor, chromium


@pytest.fixture(scope="module")
def browser():
    """It ends with each file of tests, since Playwright keeps an event loop running that others would trip over."""
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser, server):
    """Starts a visitor. None may meet a console error or send a request to another host."""
    visitors = []

    def start(url=server, **options):
        visitors.append(Visitor(browser, url, **options))
        return visitors[-1]

    yield start
    for visitor in visitors:
        visitor.context.close()
    assert [error for visitor in visitors for error in visitor.errors] == []


@pytest.fixture
def user(visit):
    return visit()


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server, timeout=600, trust_env=False, headers={"Prefer": "wait=600"}) as client:
        yield client


@pytest.fixture(scope="module")
def sample(http):
    return http.post("/v1/portfolios?name=web-sample", content=SAMPLE.read_bytes()).raise_for_status().json()["id"]


@pytest.fixture(scope="module")
def calculate(http):
    def finished(model, **request):
        run = http.post(f"/v1/{model}", json=request).json()
        assert run["status"] == "succeeded", run
        return run

    return finished
