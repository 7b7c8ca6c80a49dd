"""Tailcap as a newcomer and an operator get it: by the README, from a wheel, from a git URL, and by the Dockerfile."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from benchmarks.service import Process, environment, responds
from tests.api_support import IRB, LOAN_RWA
from tests.postgres import free_port
from tests.support import ROOT

pytestmark = pytest.mark.system


def sh(*command, **keywords):
    finished = subprocess.run(command, capture_output=True, text=True, **keywords)
    assert finished.returncode == 0, finished.stdout[-3000:] + finished.stderr[-3000:]
    return finished.stdout


@contextmanager
def serving(command, log_file, probe, **keywords):
    """A client of the service that `command` starts. Its process group is its own, and is stopped at the end."""
    with log_file.open("w") as log:
        process = Process(subprocess.Popen(command, stdout=log, stderr=log, process_group=0, **keywords), log_file)
    try:
        with httpx.Client(base_url=process.url(), trust_env=False, timeout=120) as http:
            process.wait_for(lambda: responds(http, probe))
            yield http
    finally:
        if process.handle.poll() is None:
            os.killpg(process.handle.pid, signal.SIGINT)
        process.handle.wait(60)


def test_the_readmes_commands_give_all_four_models(tmp_path):
    script = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    settings = environment(database_url=f"sqlite:///{tmp_path}/tailcap.db")
    with serving(["make", "run", "PORT=0"], tmp_path / "log", "/health", cwd=ROOT, env=settings) as http:
        assert [each["name"] for each in http.get("/v1/portfolios").json()["items"]] == ["sample"]
        printed = sh("bash", "-euo", "pipefail", "-c", script.replace(":8000", f":{http.base_url.port}"), cwd=ROOT)
    irb, analytic, simulated, solvency = map(json.loads, re.findall(r"^\{.*?^\}", printed, re.DOTALL | re.MULTILINE))
    assert irb["rwa"] > irb["expected_loss"] > 0
    assert analytic["expected_loss"] == pytest.approx(simulated["expected_loss"])
    assert all(measure["es"] > measure["var"] > 0 for measure in analytic["measures"] + simulated["measures"])
    assert solvency["scr"] > solvency["spread"] > 0


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_migrates_and_responds(source, tmp_path):
    """The dependencies are borrowed from this environment. The Dockerfile's test installs them anew."""
    sh(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    if source == "wheel":
        sh(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    sh(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package)
    next(tmp_path.glob("venv/lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert sh(python, "-c", "import tailcap; print(tailcap.__file__)", cwd=tmp_path).startswith(str(tmp_path))
    command = [python.with_name("tailcap"), "serve", "--port", "0", "--sample"]
    with serving(command, tmp_path / "log", "/health", cwd=tmp_path, env=environment(workers=0)) as http:
        assert http.post("/v1/irb", json=IRB).json()["result"]["rwa"] == pytest.approx(LOAN_RWA)
        assert all(http.get(path).status_code == 200 for path in ("/", "/docs"))
    assert (tmp_path / "tailcap.db").is_file()


def instructions(word, root):
    """The Dockerfile's, with the image's folders under `root`."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    text = re.sub(r"(/opt|/var/lib|/var/cache)/tailcap", lambda found: f"{root}{found[0]}", text)
    return re.findall(rf"^{word} (.*)$", text, re.MULTILINE)


def test_the_images_own_commands_work_in_a_clean_environment():
    with tempfile.TemporaryDirectory() as folder:
        root, port = Path(folder), str(free_port())
        for *sources, target in (line.split() for line in instructions("COPY", root) if "--from" not in line):
            for name in sources:
                (root / "source" / target).mkdir(parents=True, exist_ok=True)
                sh("cp", "-r", f"{ROOT / name}/." if (ROOT / name).is_dir() else ROOT / name, root / "source" / target)
        install, _, warm = instructions("RUN", root)
        sh(
            "bash",
            "-c",
            install,
            cwd=root / "source",
            env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "PIP_COMPILE": "0"},
        )
        shutil.rmtree(root / "source")
        variables = dict(
            pair.replace("$PATH", os.defpath).split("=", 1) for pair in instructions("ENV", root)[0].split()
        )
        (home := Path(instructions("WORKDIR", root)[-1])).mkdir(parents=True)
        image = {"cwd": home, "env": variables}
        sh(*shlex.split(warm), **image)
        compiled = sorted(Path(variables["NUMBA_CACHE_DIR"]).rglob("*.nbc"))
        key = sh("tailcap", "keys", "create", "operator", "--role", "admin", **image).strip()
        command = json.loads(instructions("CMD", root)[0].replace("8000", port).replace("0.0.0.0", "127.0.0.1"))
        with serving(command, root / "log", "/ready", **image) as http:
            sh(*json.loads(instructions("HEALTHCHECK", root)[0].partition("CMD")[2].replace("8000", port)), **image)
            assert http.post("/v1/irb", json=IRB).status_code == 401
            assert http.post("/v1/irb", json=IRB, headers={"Authorization": f"Bearer {key}"}).status_code == 201
        assert sorted(Path(variables["NUMBA_CACHE_DIR"]).rglob("*.nbc")) == compiled != []


def test_compose_accepts_the_file():
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    services = sh(
        *compose, "--profile", "dask", "config", "--services", cwd=ROOT, env=os.environ | {"POSTGRES_PASSWORD": "a"}
    )
    assert set(services.split()) == {"postgres", "api", "worker", "dask-scheduler", "dask-worker"}
