"""Charts over named categories. The bars are horizontal, which leaves room for long names."""

from collections.abc import Sequence

from tailcap.web.blocks import Bars, Waterfall, WaterfallStep
from tailcap.web.svg.canvas import CHARACTER_WIDTH, Canvas, Scale, series_colour, truncate

_BAR, _GAP, _LEGEND = 14, 9, 24
_LABEL_CHARACTERS = 40
_TEXT_ROOM = 64


def draw_bars(chart: Bars) -> Canvas:
    """Draw a bar chart."""
    top, row = _LEGEND * (len(chart.series) > 1), _BAR * len(chart.series) + _GAP
    canvas, x = _frame(chart.labels, [value for series in chart.series for value in series.values], top, row)
    for at, series in enumerate(chart.series):
        for position, (value, text) in enumerate(zip(series.values, series.texts, strict=True)):
            _bar(canvas, series_colour(at), x(0), x(value), top + position * row + _GAP / 2 + at * _BAR, text)
    if top:
        canvas.legend(x.start, [series.name for series in chart.series])
    return canvas


def draw_waterfall(chart: Waterfall) -> Canvas:
    """Draw a waterfall chart."""
    row, ends = _BAR + _GAP, [step.start + step.value for step in chart.steps]
    canvas, x = _frame([step.label for step in chart.steps], ends, 0, row)
    for position, (step, end) in enumerate(zip(chart.steps, ends, strict=True)):
        y = position * row + _GAP / 2
        if position + 1 < len(ends):
            canvas.line("axis", x(end), y, x(end), y + row + _BAR)
        _bar(canvas, _tone(step), x(min(step.start, end)), x(max(step.start, end)), y, step.text)
    return canvas


def _tone(step: WaterfallStep) -> str:
    return series_colour(0) if step.total else "ink-rise" if step.value > 0 else "ink-fall"


def _frame(labels: Sequence[str], values: Sequence[float], top: float, row: float) -> tuple[Canvas, Scale]:
    canvas, shown = Canvas(top + row * len(labels)), [truncate(each, _LABEL_CHARACTERS) for each in labels]
    left = 14 + CHARACTER_WIDTH * max(map(len, shown))
    for position, text in enumerate(shown):
        canvas.text(left, top + (position + 0.5) * row, text, "end")
    x = Scale.over([0, *values], left + 10 + _TEXT_ROOM * (min(values) < 0), canvas.width - _TEXT_ROOM)
    canvas.line("axis", x(0), top, x(0), canvas.height)
    return canvas, x


def _bar(canvas: Canvas, colour: str, start: float, end: float, y: float, text: str) -> None:
    canvas.box(colour, start, y, end, y + _BAR - 1)
    shift, anchor = (5, "start") if end >= start else (-5, "end")
    canvas.text(end + shift, y + _BAR / 2 - 1, text, anchor, "value")
