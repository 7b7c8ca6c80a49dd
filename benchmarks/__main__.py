"""`python -m benchmarks [TOPIC ...]` measures, and rewrites those topics' sections of docs/benchmarks.md."""

import ast
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import ROOT, TITLES

PAGE = ROOT / "docs" / "benchmarks.md"


def introduction():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = f"{os.cpu_count()} cores of an {processor[1] if processor else platform.machine()}"
    return (
        "# Benchmarks\n\n"
        "Each figure is a ratio to a baseline that was measured in the same run. `make benchmarks` measures all and\n"
        "rewrites this page; `python -m benchmarks TOPIC` does one section. The *baseline* is the plain NumPy\n"
        "simulation in `benchmarks/baseline.py`, on its portfolio of ten sectors and seven grades.\n\n"
        f"Measured on {machine}, with Python {platform.python_version()} on {platform.system()}.\n"
    )


def section(topic):
    method = ast.get_docstring(ast.parse((ROOT / "benchmarks" / f"{topic}.py").read_text()))
    command = [sys.executable, "-m", f"benchmarks.{topic}"]
    rows = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(rows, flush=True)
    header = "| Work | Target | Measured | |\n|---|---|---|---|"
    return f"{TITLES[topic]}\n\n{method}\n\n`python -m benchmarks.{topic}`\n\n{header}\n{rows}"


for topic in sys.argv[1:] or TITLES:
    measured = section(topic)
    sections = {
        text.partition("\n")[0]: text for text in (PAGE.read_text() if PAGE.exists() else "").split("\n## ")[1:]
    }
    sections[TITLES[topic]] = measured
    PAGE.write_text(
        "\n## ".join([introduction(), *(sections[title] for title in TITLES.values() if title in sections)])
    )
