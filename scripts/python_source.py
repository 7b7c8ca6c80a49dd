"""What the generators of Python files share."""

import subprocess
import sys

from tailcap.catalogue import CALCULATIONS
from tests.support import ROOT

NOTICE = "`make docs` writes this file."
RUN_QUERIES = [query for calculation in CALCULATIONS.values() for query in calculation.queries]


def format_source(source):
    """Return Python source formatted by Ruff, with its imports sorted and the unused ones removed."""
    for command in (["check", "--select=I,F401", "--fix-only", "--quiet"], ["format"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--stdin-filename=app/tailcap/generated.py"]
        source = subprocess.run(ruff, input=source, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT).stdout
    return source
