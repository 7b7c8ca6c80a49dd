"""The process in which the figures that are committed, and later compared digit by digit, are calculated.

NumPy and OpenBLAS round differently with AVX-512 than on other x86 processors. A simulation then draws other scenarios,
and its figures move within their standard errors.
"""

import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

_WITHOUT_AVX512 = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR", "OPENBLAS_CORETYPE": "Haswell"}


@contextmanager
def recording_process():
    """Yield an executor with one process, in which they do not use AVX-512."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        with patch.dict(os.environ, _WITHOUT_AVX512 if platform.machine() in ("x86_64", "AMD64") else {}):
            executor.submit(int).result()  # the process starts now, and keeps this environment
        yield executor
