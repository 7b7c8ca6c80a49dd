"""The blocks that a result is shown in. Their text is plain: whatever draws them escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from tailcap.core.units import Unit

Json = Mapping[str, Any]
Tone = Literal["good", "warn", "bad"]


@dataclass(frozen=True)
class Tile:
    """One headline figure."""

    label: str
    text: str
    note: str = ""
    currency: str | None = None
    exact: str = ""
    """The figure in full, shown on hovering where `text` is rounded."""


@dataclass(frozen=True)
class Tiles:
    """A row of headline figures."""

    items: Sequence[Tile]
    kind: str = "tiles"


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A block with a title."""

    title: str
    note: str = ""
    wide: bool = False
    """Whether it needs the page's whole width."""


@dataclass(frozen=True)
class Fact:
    """A labelled value."""

    label: str
    text: str
    hint: str = ""


@dataclass(frozen=True, kw_only=True)
class Facts(Panel):
    """A list of labelled values."""

    items: Sequence[Fact]
    kind: str = "facts"


@dataclass(frozen=True)
class Heading:
    """The heading of a table's column."""

    label: str
    numeric: bool = False
    hint: str = ""


@dataclass(frozen=True, kw_only=True)
class Table(Panel):
    """A table of text."""

    headings: Sequence[Heading]
    rows: Sequence[Sequence[str]]
    kind: str = "table"


@dataclass(frozen=True)
class TreeNode:
    """One node of a tree, with a bar for its share."""

    label: str
    text: str
    note: str
    share: float
    """The length of its bar, from 0 to 1."""
    children: Sequence["TreeNode"]


@dataclass(frozen=True, kw_only=True)
class Tree(Panel):
    """A hierarchy of figures, such as the modules of the SCR."""

    root: TreeNode
    kind: str = "tree"


@dataclass(frozen=True)
class Axis:
    """One axis of a chart."""

    title: str
    unit: Unit = "number"
    log: bool = False


@dataclass(frozen=True)
class Series:
    """One line, or one set of columns, over a numeric axis."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "steps", "dots", "columns", "guide"] = "line"
    low: Sequence[float] | None = None
    """With `high`, a band around the line."""
    high: Sequence[float] | None = None
    width: float | None = None
    """The width of a column, in units of x."""


@dataclass(frozen=True)
class Marker:
    """A vertical line with a label."""

    label: str
    value: float
    tone: Tone
    leftward: bool = False
    """Whether the label stands to the left of the line."""


@dataclass(frozen=True, kw_only=True)
class Lines(Panel):
    """A chart over a numeric axis."""

    x: Axis
    y: Axis
    series: Sequence[Series]
    marks: Sequence[Marker] = ()
    kind: str = "lines"


@dataclass(frozen=True)
class BarSeries:
    """One bar for each category, with its text."""

    name: str
    values: Sequence[float]
    texts: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Bars(Panel):
    """A bar chart over named categories."""

    labels: Sequence[str]
    series: Sequence[BarSeries]
    unit: Unit
    kind: str = "bars"


@dataclass(frozen=True)
class WaterfallStep:
    """One bar of a waterfall: a change, or a total."""

    label: str
    start: float
    value: float
    text: str
    total: bool


@dataclass(frozen=True, kw_only=True)
class Waterfall(Panel):
    """A chart of the changes that lead from one total to another."""

    steps: Sequence[WaterfallStep]
    unit: Unit
    kind: str = "waterfall"


Chart = Lines | Bars | Waterfall
Block = Tiles | Facts | Table | Tree | Chart
