import json
import re
import subprocess
import sys

import polars as pl
import pytest

from benchmarks.service import service
from tests.support import ROOT, SAMPLE

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def url():
    with service(worker_niceness=0) as running:
        running.http.post("/v1/portfolios?name=sample", content=SAMPLE.read_bytes()).raise_for_status()
        yield running.url


def printed(*command, code=0):
    finished = subprocess.run(list(map(str, command)), cwd=ROOT, capture_output=True, text=True)
    assert finished.returncode == code, finished.stderr
    return finished.stdout + finished.stderr


def test_loan_origination(url):
    text = printed(sys.executable, "examples/loan_origination.py", url, SAMPLE)
    for quote in text.split("On ")[1:]:
        rate, *parts = map(float, re.findall(r"(\d+\.\d{2,3})%", quote))
        assert rate == pytest.approx(sum(parts), abs=0.01)
    assert text.count("kept as run_") == 2


def test_dashboard_fetch(url):
    chart = json.loads(printed("node", "examples/dashboard_fetch.mjs", url))
    assert sum(chart["sectors"].values()) == pytest.approx(chart["measures"][-1]["es"])
    assert (len(chart["largest"]), chart["points"] <= 200) == (5, True)


def test_quarter_end(url, tmp_path):
    script, portfolio = [sys.executable, "examples/quarter_end.py", url], pl.read_csv(SAMPLE)
    documented = re.search(r"2026-12-31 (\d+) out", (ROOT / script[1]).read_text())[1]
    portfolio[10:].write_csv(earlier := tmp_path / "earlier.csv")
    assert "control_total" in printed(*script, earlier, "2026-09-30", documented, tmp_path, code=1)
    printed(*script, earlier, "2026-09-30", portfolio[10:]["ead"].sum(), tmp_path)
    first, again = (printed(*script, SAMPLE, "2026-12-31", documented, tmp_path / "out") for _ in range(2))
    assert first == again and re.search(r"since 2026-09-30, new +[1-9]", first)
    assert len(list((tmp_path / "out").glob("*.xlsx"))) > 5


def test_the_manuals_python_runs(url):
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "client.md").read_text(), re.DOTALL):
        assert re.search(r"\d{7}", printed(sys.executable, "-c", block.replace("http://127.0.0.1:8000", url)))
