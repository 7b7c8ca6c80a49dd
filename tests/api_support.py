"""The application in the tests' own process, with no workers but those that a test drives by hand."""

from contextlib import contextmanager

from starlette.testclient import TestClient

from tailcap.api.app import create_app
from tailcap.runs.service import Service
from tailcap.runs.worker import Worker
from tailcap.settings import Settings
from tailcap.store import keys
from tailcap.store.audit import Caller
from tailcap.store.migrate import migrate

LOAN = {"exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "lgd": 0.45, "maturity": 2.5}
LOAN_RWA = 978_558.09  # 92.32% in Annex 5 of Basel II, times 1.06
IRB = {"regime": "basel2", "exposures": [LOAN]}
ASYNC = {"Prefer": "respond-async"}
ASYNC_AND_WAIT = {"Prefer": "respond-async, wait=120"}
CSV = b"""id,exposure_class,ead,pd,lgd,maturity,desk
007,corporate,1000000,0.01,0.45,2.5,a
8,corporate,3000000,0.01,0.45,2.5,b
"""
BANK = b"""id,obligor_id,group_id,entity,sector,exposure_class,ead,pd,pd_pit,lgd,maturity,interest_rate,effective_rate
a,o1,g1,AG,Energy,corporate,1000000,0.01,0.02,0.45,2.5,0.05,0.05
b,o2,g1,AG,Retail,corporate,3000000,0.01,0.03,0.45,2.5,0.04,0.04
c,o3,,SA,Energy,corporate,2000000,0.01,0.04,0.45,2.5,0.06,0.06
d,,,SA,,corporate,500000,0.01,0.05,0.45,2.5,0.07,0.07
"""
"""Under `basel2`, each row's RWA is its EAD in millions times LOAN_RWA."""


class Api(TestClient):
    def __init__(self, service, address="127.0.0.1"):
        super().__init__(create_app(service), "http://127.0.0.1:8000", client=(address, 50000))
        self.service = service

    def post_ok(self, path, status=201, **keywords):
        response = self.post(path, **keywords)
        assert response.status_code == status, response.text
        return response.json()

    def read(self, path, **query):
        response = self.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def upload(self, content=BANK, headers=None, **query):
        """Store a portfolio, and return its id."""
        return self.post_ok("/v1/portfolios", content=content, params=query, headers=headers)["id"]

    def run(self, model, portfolio_id, headers=None, **request):
        """Run a model on a stored portfolio, and return the run."""
        request = {"irb": {"regime": "basel2"}, "impairment": {"standard": "ifrs9"}}.get(model, {}) | request
        return self.post_ok(f"/v1/{model}", json={"portfolio_id": portfolio_id, **request}, headers=headers)

    def work(self):
        """Do every queued run."""
        worker = Worker(self.service, "worker")
        while worker.work_once():
            pass

    def key(self, name, role):
        with self.service.database.write() as connection:
            return {"Authorization": f"Bearer {keys.create_key(connection, Caller(), name, role)}"}


@contextmanager
def api_on(database_url, address="127.0.0.1", **settings):
    service = Service(Settings(**{"database_url": database_url, "request_workers": 0, **settings}))
    migrate(service.database)
    with Api(service, address) as api:
        yield api
    service.database.close()


def first_error(response, status=422):
    """Return the first cause in a problem document."""
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    return response.json()["errors"][0]


def codes_of(document):
    return {notice["code"] for notice in document["warnings"]}


def task_response(api, accepted):
    assert accepted.status_code == 202, accepted.text
    return api.get(f"{accepted.headers['location']}/response")
