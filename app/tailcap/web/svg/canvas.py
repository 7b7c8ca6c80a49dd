"""Shapes and scales. A template writes the shapes out, and escapes their text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

WIDTH = 860
CHARACTER_WIDTH = 6.6
_TICKS = 6
_COLOURS = 8


@dataclass(frozen=True)
class Shape:
    """One SVG element."""

    tag: str
    attributes: dict[str, str]
    text: str = ""


@dataclass
class Canvas:
    """The shapes of one drawing, in pixels from the top left."""

    height: float
    width: float = WIDTH
    shapes: list[Shape] = field(default_factory=list)

    def add(self, tag: str, classes: str, text: str = "", **attributes: float | str) -> None:
        """Add any element."""
        written = {name: each if isinstance(each, str) else f"{each:.1f}" for name, each in attributes.items()}
        self.shapes.append(Shape(tag, {"class": classes, **written}, text))

    def text(self, x: float, y: float, text: str, anchor: str = "start", classes: str = "") -> None:
        """Add a line of text whose middle is at `y`."""
        self.add("text", classes, text, x=x, y=y + 4, **{"text-anchor": anchor})

    def line(self, classes: str, x1: float, y1: float, x2: float, y2: float) -> None:
        """Add a straight line."""
        self.add("line", classes, x1=x1, y1=y1, x2=x2, y2=y2)

    def box(self, colour: str, x1: float, y1: float, x2: float, y2: float) -> None:
        """Add a filled rectangle between two corners."""
        self.add("rect", f"solid {colour}", x=min(x1, x2), y=min(y1, y2), width=abs(x2 - x1), height=abs(y2 - y1))

    def path(self, tag: str, classes: str, points: Iterable[tuple[float, float]]) -> None:
        """Add a polyline or a polygon."""
        self.add(tag, classes, points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points))

    def legend(self, left: float, names: Sequence[str]) -> None:
        """Add a legend along the top, with a colour for each name."""
        for at, name in enumerate(names):
            shown = truncate(name, int((self.width - 100) / len(names) / CHARACTER_WIDTH) - 4)
            self.box(series_colour(at), left, 5, left + 10, 15)
            self.text(left + 15, 10, shown)
            left += 30 + CHARACTER_WIDTH * len(shown)


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto the pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @classmethod
    def over(cls, values: Sequence[float], start: float, end: float, *, log: bool = False) -> "Scale":
        """Return a scale that covers these values."""
        low, high = min(values, default=1), max(values, default=1)
        flat = math.isclose(low, high, abs_tol=1e-300)
        return cls(low, low + max(abs(low), 1) if flat else high, start, end, log)

    def __call__(self, value: float) -> float:
        """Return the pixel of a value."""
        low, at, high = (math.log(each) if self.log else each for each in (self.low, value, self.high))
        return self.start + (self.end - self.start) * (at - low) / (high - low)

    def ticks(self) -> list[float]:
        """Return round values for the axis's labels."""
        if self.log:
            first, last = math.ceil(math.log10(self.low) - 1e-3), math.floor(math.log10(self.high) + 1e-3)
            return [10.0**power for power in range(first, last + 1, max(1, (last - first) // _TICKS))]
        rough = (self.high - self.low) / _TICKS
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(times * power for times in (1, 2, 5, 10, 20) if times * power >= rough)
        return [at * step for at in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def series_colour(series: int) -> str:
    """Return the CSS class of a series' colour."""
    return f"ink-series-{series % _COLOURS + 1}"


def truncate(text: str, characters: int) -> str:
    """Shorten text to so many characters, with an ellipsis."""
    return text if len(text) <= characters else f"{text[: max(characters - 1, 1)]}…"
