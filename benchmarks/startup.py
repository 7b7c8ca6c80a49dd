"""A whole `tailcap run` on the sample portfolio, beside a Python that only imports NumPy, SciPy and Polars.

Each figure is the wall time of a new process, from its start to its exit. The two commands alternate, and each counts
with the best of ten.
"""

import subprocess
import sys
import time

from benchmarks.harness import ROOT, Row, main
from benchmarks.service import environment

COMMAND = ("-m", "tailcap", "run", "irb", ROOT / "app/tailcap/portfolio/sample.csv", "--regime", "crr3")
IMPORTS = ("-c", "import numpy, scipy.special, polars")


def wall_seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment(), capture_output=True, check=True)
    return time.perf_counter() - start


def measure(quick):
    pairs = [(wall_seconds(COMMAND), wall_seconds(IMPORTS)) for _ in range(1 if quick else 10)]
    command, imports = map(min, zip(*pairs, strict=True))
    measured = f"{command / imports:.2f} times ({command:.2f} s)"
    yield Row("`tailcap run irb` on the sample portfolio", "2 times the imports", measured, command <= 2 * imports)


if __name__ == "__main__":
    main(measure)
