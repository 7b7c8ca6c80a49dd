"""The tree of modules: each node's own charge, and its Euler share of the whole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.regulatory.solvency2.rules import Matrix


@dataclass(frozen=True)
class Node:
    """A charge. It is made of `parts`, each of which adds to it at its rate, or else it falls on `rows`."""

    name: str
    charge: float = 0.0
    covered: bool = False
    parts: tuple[tuple["Node", float], ...] = ()
    rows: Floats | None = None
    """Each row's share of the charge. They add up to it, unless liabilities bear a part."""

    def walk(self, parent: str | None = None, rate: float = 1.0) -> Iterator[tuple["Node", str | None, float]]:
        """Every covered node from here down, with its parent's name and the derivative of this charge in its own."""
        yield self, parent, rate
        for part, own_rate in self.parts:
            if part.covered:
                yield from part.walk(self.name, rate * own_rate)

    def allocated(self, zeros: Floats) -> Floats:
        """Each row's Euler share of the charge."""
        parts = [node.rows if rate == 1 else rate * node.rows for node, _, rate in self.walk() if node.rows is not None]
        return reduce(np.add, parts) if parts else zeros


def added(name: str, parts: Sequence[Node]) -> Node:
    charge = math.fsum(part.charge for part in parts)
    return Node(name, charge, any(part.covered for part in parts), tuple((part, 1.0) for part in parts))


def correlated(name: str, parts: Sequence[Node], correlation: Matrix) -> Node:
    """√(xᵀRx), whose derivative in x is Rx over itself."""
    charges = [part.charge for part in parts]
    slopes = [_dot(row, charges) for row in correlation]
    charge = math.sqrt(_dot(slopes, charges))
    rates = [slope / charge if charge else 0.0 for slope in slopes]
    return Node(name, charge, any(part.covered for part in parts), tuple(zip(parts, rates, strict=True)))


def are_several(parts: Sequence[Node]) -> bool:
    """Whether a correlation among them plays a part."""
    return sum(part.charge > 0 for part in parts) > 1


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return math.fsum(x * y for x, y in zip(left, right, strict=True))
