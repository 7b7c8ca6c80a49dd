"""Compiles or loads every kernel, so that no request waits for the compiler."""

from tailcap.catalogue import CALCULATIONS
from tailcap.numerics.jit import compiling


def warm_kernels() -> None:
    with compiling():
        for warm in dict.fromkeys(each.warm for each in CALCULATIONS.values()):
            if warm is not None:
                warm()
