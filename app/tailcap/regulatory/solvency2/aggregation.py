"""The tree of modules: each node's own charge, and its Euler share of the whole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.regulatory.solvency2.rules import Matrix


@dataclass(frozen=True)
class ChargeNode:
    """A charge in the tree of modules. It consists of `parts`, each with its marginal rate, or else falls on `rows`."""

    name: str
    charge: float = 0.0
    covered: bool = False
    parts: tuple[tuple["ChargeNode", float], ...] = ()
    rows: Floats | None = None
    """Each row's share of the charge. They add up to it, unless liabilities bear a part."""

    def traverse(
        self, parent: str | None = None, rate: float = 1.0
    ) -> Iterator[tuple["ChargeNode", str | None, float]]:
        """Yield each covered node from here down, with its parent's name and the derivative of this charge in its
        own.
        """
        yield self, parent, rate
        for part, own_rate in self.parts:
            if part.covered:
                yield from part.traverse(self.name, rate * own_rate)

    def allocate(self, zeros: Floats) -> Floats:
        """Return each row's Euler share of the charge, or `zeros` if no row bears any of it."""
        parts = [
            node.rows if rate == 1 else rate * node.rows for node, _, rate in self.traverse() if node.rows is not None
        ]
        return reduce(np.add, parts) if parts else zeros


def add_charges(name: str, parts: Sequence[ChargeNode]) -> ChargeNode:
    """Return the node whose charge is the plain sum of its parts."""
    charge = math.fsum(part.charge for part in parts)
    return ChargeNode(name, charge, any(part.covered for part in parts), tuple((part, 1.0) for part in parts))


def correlate_charges(name: str, parts: Sequence[ChargeNode], correlation: Matrix) -> ChargeNode:
    """Return the node whose charge is √(xᵀRx). Its derivative in x is Rx divided by the charge."""
    charges = [part.charge for part in parts]
    slopes = [_dot(row, charges) for row in correlation]
    charge = math.sqrt(_dot(slopes, charges))
    rates = [slope / charge if charge else 0.0 for slope in slopes]
    return ChargeNode(name, charge, any(part.covered for part in parts), tuple(zip(parts, rates, strict=True)))


def needs_correlation(parts: Sequence[ChargeNode]) -> bool:
    """Return whether more than one of the parts has a charge, so that their correlation matters."""
    return sum(part.charge > 0 for part in parts) > 1


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return math.fsum(x * y for x, y in zip(left, right, strict=True))
