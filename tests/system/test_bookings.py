"""Fifty simultaneous bookings through several API processes, some of which are killed meanwhile."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from benchmarks.service import service
from tests.api_support import api_on
from tests.origination import Bank

pytestmark = pytest.mark.system
QUOTES, FITTING, KILLS = 50, 40, 3


def test_no_limit_is_passed_and_no_acknowledged_booking_is_lost_or_doubled(database_url):
    acknowledged, interrupted = {}, []

    def book(quote_id):
        for _ in range(600):
            try:
                response = httpx.post(
                    f"{running.url}/v1/bookings", json={"quote_id": quote_id}, trust_env=False, timeout=120
                )
            except httpx.TransportError:
                interrupted.append(quote_id)
                time.sleep(0.1)
                continue
            if response.is_success:
                acknowledged[quote_id] = response.json()["id"]
            if response.status_code != 503:
                return response.status_code
        return None

    with api_on(database_url) as api:
        bank = Bank(api)
        quote_ids = [bank.quote(f"N{n}", loan={"ead": 1e6 / FITTING})["run_id"] for n in range(QUOTES)]
        with service(database_url=database_url, api_processes=3, workers=0, request_workers=0) as running:
            running.process.wait_for(lambda: len(running.process.events("kernels_ready")) >= 3)
            with ThreadPoolExecutor(QUOTES) as threads:
                pending = [threads.submit(book, id) for id in quote_ids]
                for kill, started in enumerate(running.process.events("api_started")[:KILLS]):
                    running.process.wait_for(lambda done=3 + 8 * kill: len(acknowledged) >= done)
                    with suppress(ProcessLookupError):
                        os.kill(started["api_pid"], signal.SIGKILL)
                statuses = [each.result() for each in pending]
        stored = api.read("/v1/bookings")["items"]
        assert interrupted, "no kill met a request"
        assert (statuses.count(200) + statuses.count(201), statuses.count(409)) == (FITTING, QUOTES - FITTING)
        assert {each["quote_id"]: each["id"] for each in stored} == acknowledged
        assert sorted(each["limits"][0]["after"] for each in stored) == [
            4e6 + 25_000 * n for n in range(1, FITTING + 1)
        ]
        assert bank.used() == 5e6
        assert sum(each["action"] == "book" for each in api.read("/v1/audit", limit=1000)["items"]) == FITTING
