"""Renders a layout: as the report, as one chart, or as parts of a dashboard page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tailcap.core.errors import NotFoundError
from tailcap.web.blocks import Bars, Block, Chart, Lines
from tailcap.web.labels import label, model_title
from tailcap.web.layout import Layout
from tailcap.web.security_policy import REPORT_STYLE, STANDALONE_POLICY
from tailcap.web.svg.bars import draw_bars, draw_waterfall
from tailcap.web.svg.canvas import Canvas
from tailcap.web.svg.lines import draw_lines


def _draw(chart: Chart) -> Canvas:
    if isinstance(chart, Lines):
        return draw_lines(chart)
    return draw_bars(chart) if isinstance(chart, Bars) else draw_waterfall(chart)


_TEMPLATES = Environment(
    loader=PackageLoader("tailcap.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"style": Markup(REPORT_STYLE), "policy": STANDALONE_POLICY}
_TEMPLATES.filters |= {
    "drawn": _draw,
    "as_json": lambda chart: json.dumps(asdict(chart), allow_nan=False),
    "label": label,
    "model_title": model_title,
}


def report_page(document: Mapping[str, Any], subject: str | None, layout: Layout) -> str:
    """Render a self-contained HTML report. `subject` is the name of the run's portfolio or dataset."""
    return _TEMPLATES.get_template("report.html").render(run=document, subject=subject, layout=layout)


def main_chart(layout: Layout) -> str:
    """Render the first chart of a layout as SVG. Raise NotFoundError if it has none."""
    chart = next((block for block in layout.summary if isinstance(block, Chart)), None)
    if chart is None:
        raise NotFoundError.of("not_found", "This run has no chart.", remedy="Ask for the format html or xlsx.")
    return _TEMPLATES.get_template("chart.svg").render(chart=chart)


def fragment(blocks: Sequence[Block], remarks: Layout | None = None) -> str:
    """Render blocks as HTML, with charts as data for the browser to draw, and the warnings and presets of `remarks`."""
    return _TEMPLATES.get_template("fragment.html").render(blocks=blocks, remarks=remarks)
