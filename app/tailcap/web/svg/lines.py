"""Charts over a numeric axis."""

from collections.abc import Sequence

from tailcap.web.blocks import Lines, Series
from tailcap.web.formats import brief
from tailcap.web.svg.canvas import Canvas, Scale, series_colour

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 320, 76, 24, 26, 44
_MARK_ROW = 17


def draw_lines(chart: Lines) -> Canvas:
    """Draw a chart of lines or columns, with its axes and markers."""
    canvas = Canvas(_HEIGHT)
    xs = [x + side * (each.width or 0) for each in chart.series for x in each.x for side in (-0.5, 0.5)]
    ys = [y for each in chart.series for values in (each.y, each.low, each.high) for y in values or ()]
    from_zero = [0] if any(each.style == "columns" for each in chart.series) else []
    x = Scale.over([*xs, *(mark.value for mark in chart.marks)], _LEFT, canvas.width - _RIGHT, log=chart.x.log)
    y = Scale.over([*ys, *from_zero], _HEIGHT - _BOTTOM, _TOP, log=chart.y.log)
    _axes(canvas, chart, x, y)
    for at, series in enumerate(chart.series):
        _series(canvas, series, series_colour(at), x, y)
    for mark in chart.marks:
        canvas.line(f"mark ink-{mark.tone}", x(mark.value), y.start, x(mark.value), y.end)
    for at, mark in enumerate(chart.marks):
        shift, anchor = (-5, "end") if mark.leftward else (5, "start")
        canvas.text(x(mark.value) + shift, y.end + 8 + at * _MARK_ROW, mark.label, anchor, f"flag ink-{mark.tone}")
    if len(names := [each.name for each in chart.series if each.style != "guide"]) > 1:
        canvas.legend(_LEFT, names)
    return canvas


def _axes(canvas: Canvas, chart: Lines, x: Scale, y: Scale) -> None:
    for tick in y.ticks():
        canvas.line("rule", x.start, y(tick), x.end, y(tick))
        canvas.text(x.start - 8, y(tick), brief(tick, chart.y.unit), "end")
    for tick in x.ticks():
        canvas.line("axis", x(tick), y.start, x(tick), y.start + 4)
        canvas.text(x(tick), y.start + 14, brief(tick, chart.x.unit), "middle")
    canvas.line("axis", x.start, y.start, x.end, y.start)
    canvas.text((x.start + x.end) / 2, _HEIGHT - 10, chart.x.title, "middle")
    turned = f"translate(12 {(y.start + y.end) / 2}) rotate(-90)"
    canvas.add("text", "", chart.y.title, transform=turned, **{"text-anchor": "middle"})


def _series(canvas: Canvas, series: Series, colour: str, x: Scale, y: Scale) -> None:
    def points(values: Sequence[float]) -> list[tuple[float, float]]:
        corners = [(x(across), y(up)) for across, up in zip(series.x, values, strict=True)]
        if series.style != "steps":
            return corners
        return [
            point for at, corner in enumerate(corners) for point in ((corner[0], corners[max(at - 1, 0)][1]), corner)
        ]

    if series.width is not None:
        for across, up in zip(series.x, series.y, strict=True):
            canvas.box(colour, x(across - series.width / 2), y(0), x(across + series.width / 2), y(up))
        return
    if series.low and series.high:
        canvas.path("polygon", f"band {colour}", points(series.low) + points(series.high)[::-1])
    canvas.path("polyline", "guide" if series.style == "guide" else f"curve {colour}", points(series.y))
    for across, up in points(series.y) if series.style == "dots" else ():
        canvas.add("circle", f"solid {colour}", cx=across, cy=up, r=3)
