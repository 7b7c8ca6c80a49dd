"""The commands of docs/operations.md give a database that responds as the original did."""

import subprocess
import sys

import pytest

from benchmarks.service import environment
from tests.api_support import CSV, api_on
from tests.postgres import program

pytestmark = pytest.mark.system


def test_a_backup_taken_in_use_restores_everything(api, database_url, tmp_path, request):
    key = api.key("operator", "admin")
    portfolio = api.post_ok("/v1/portfolios", content=CSV, headers=key)["id"]
    run = api.post_ok("/v1/irb", json={"regime": "crr", "portfolio_id": portfolio}, headers=key)["id"]
    paths = ["/v1/audit", f"/v1/portfolios/{portfolio}/rows", f"/v1/runs/{run}"]
    if database_url.startswith("sqlite"):
        restored = f"sqlite:///{tmp_path}/backup.db"
        command = [sys.executable, "-m", "tailcap", "backup", tmp_path / "backup.db"]
        subprocess.run(command, env=environment(database_url=database_url), check=True)
    else:
        restored = request.getfixturevalue("postgres").new_database()
        subprocess.run([program("pg_dump"), "--format=custom", f"--file={tmp_path}/dump", database_url], check=True)
        subprocess.run([program("pg_restore"), "--no-owner", f"--dbname={restored}", tmp_path / "dump"], check=True)
    with api_on(restored) as copy:
        assert [copy.get(path, headers=key).json() for path in paths] == [
            api.get(path, headers=key).json() for path in paths
        ]
        assert (
            copy.post_ok("/v1/irb", json={"regime": "crr", "portfolio_id": portfolio}, headers=key)["status"]
            == "succeeded"
        )
