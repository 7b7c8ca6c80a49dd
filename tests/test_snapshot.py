"""Results, rows, warning codes and error codes stay as recorded. The right values are tested elsewhere."""

import gzip
import json

import pytest

from scripts.recording import recording_process
from scripts.snapshot import SNAPSHOT, differences, record_call, requests

RECORD = json.loads(gzip.decompress(SNAPSHOT.read_bytes()))
REQUESTS = {label: (name, request) for label, name, request in requests()}
REMEDY = "if the change is meant, run `python -m scripts.snapshot`"


@pytest.fixture(scope="module")
def process():
    with recording_process() as started:
        yield started


def test_every_request_is_recorded():
    assert REQUESTS.keys() == RECORD.keys(), REMEDY


@pytest.mark.parametrize("label", REQUESTS)
def test_a_request_returns_what_was_recorded(process, label):
    assert list(differences(RECORD[label], process.submit(record_call, *REQUESTS[label]).result())) == [], REMEDY
