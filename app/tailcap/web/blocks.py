"""The blocks that a result is shown in. Their text is plain: whatever draws them escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from tailcap.core.units import Unit

Json = Mapping[str, Any]
Tone = Literal["good", "warn", "bad"]


@dataclass(frozen=True)
class Tile:
    label: str
    text: str
    note: str = ""
    currency: str | None = None
    exact: str = ""
    """Shown on hovering, where `text` is rounded."""


@dataclass(frozen=True)
class Tiles:
    items: Sequence[Tile]
    kind: str = "tiles"


@dataclass(frozen=True, kw_only=True)
class Card:
    title: str
    note: str = ""
    wide: bool = False
    """Whether it needs the page's whole width."""


@dataclass(frozen=True)
class Fact:
    label: str
    text: str
    hint: str = ""


@dataclass(frozen=True, kw_only=True)
class Facts(Card):
    items: Sequence[Fact]
    kind: str = "facts"


@dataclass(frozen=True)
class Heading:
    label: str
    numeric: bool = False
    hint: str = ""


@dataclass(frozen=True, kw_only=True)
class Table(Card):
    headings: Sequence[Heading]
    rows: Sequence[Sequence[str]]
    kind: str = "table"


@dataclass(frozen=True)
class Node:
    label: str
    text: str
    note: str
    share: float
    """The length of its bar, from 0 to 1."""
    children: Sequence["Node"]


@dataclass(frozen=True, kw_only=True)
class Tree(Card):
    root: Node
    kind: str = "tree"


@dataclass(frozen=True)
class Axis:
    title: str
    unit: Unit = "number"
    log: bool = False


@dataclass(frozen=True)
class Series:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "steps", "dots", "columns", "guide"] = "line"
    low: Sequence[float] | None = None
    """With `high`, a band around the line."""
    high: Sequence[float] | None = None
    width: float | None = None
    """Of a column, along x."""


@dataclass(frozen=True)
class Mark:
    """An upright line with a label."""

    label: str
    value: float
    tone: Tone
    leftward: bool = False
    """Whether the label stands to the left of the line."""


@dataclass(frozen=True, kw_only=True)
class Lines(Card):
    x: Axis
    y: Axis
    series: Sequence[Series]
    marks: Sequence[Mark] = ()
    kind: str = "lines"


@dataclass(frozen=True)
class BarSeries:
    name: str
    values: Sequence[float]
    texts: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Bars(Card):
    labels: Sequence[str]
    series: Sequence[BarSeries]
    unit: Unit
    kind: str = "bars"


@dataclass(frozen=True)
class Step:
    label: str
    start: float
    value: float
    text: str
    total: bool


@dataclass(frozen=True, kw_only=True)
class Waterfall(Card):
    steps: Sequence[Step]
    unit: Unit
    kind: str = "waterfall"


Chart = Lines | Bars | Waterfall
Block = Tiles | Facts | Table | Tree | Chart
