import os
import signal
from collections import Counter

import pytest

from benchmarks.cluster import local_cluster
from benchmarks.service import service
from tests.api_support import api_on
from tests.support import SAMPLE

pytestmark = pytest.mark.system
REQUEST = {"mode": "migration", "scenarios": 2_400_000, "contributions": 0.999, "group_by": ["sector"], "seed": 7}


def received_keys(dask_worker):
    return [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]


def test_a_cluster_that_loses_a_worker_gives_the_local_figures_to_the_last_digit(tmp_path):
    with local_cluster(3) as client, service(dask_scheduler=client.scheduler.address, worker_niceness=0) as running:
        http, pids = running.http, client.run(os.getpid)
        portfolio = http.post("/v1/portfolios", content=SAMPLE.read_bytes()).json()["id"]
        path = http.post("/v1/creditmetrics", json={"portfolio_id": portfolio, **REQUEST}).headers["location"]
        running.process.wait_for(lambda: http.get(path).json()["progress"] > 0.05)
        victim = running.process.wait_for(lambda: [worker for worker, tasks in client.processing().items() if tasks])[0]
        os.kill(pids.pop(victim), signal.SIGKILL)
        assert http.get(path).json()["status"] == "running"
        remote = http.get(path, headers={"Prefer": "wait=600"}).json()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count, workers=list(pids))
        received = client.run(received_keys, workers=list(pids))
    with api_on(f"sqlite:///{tmp_path}/local.db", light_seconds=1e6) as api:
        portfolio = api.post_ok("/v1/portfolios", content=SAMPLE.read_bytes())["id"]
        local = api.post_ok("/v1/creditmetrics", json={"portfolio_id": portfolio, **REQUEST})
    assert (remote["status"], remote["attempt"]) == ("succeeded", 1)
    assert (remote["result"], remote["rows"]) == (local["result"], local["rows"])
    assert min(executed.values()) > 1
    assert max(count for keys in received.values() for count in Counter(keys).values()) == 1
