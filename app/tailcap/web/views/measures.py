"""The view of a portfolio model that has none of its own, built from the measures that it declares."""

from collections.abc import Iterator

from tailcap.portfolio.model import PortfolioModel
from tailcap.web.blocks import Block, Tile
from tailcap.web.formats import brief
from tailcap.web.labels import label
from tailcap.web.views.common import RunData, by_obligor_group, by_sector, tiles


def measures_view(data: RunData) -> Iterator[Block | None]:
    """Show each measure, and the headline by sector and by obligor group."""
    model, rows = data.run.calculation, data.run.tables.get("rows")
    assert isinstance(model, PortfolioModel)
    confidence = max(data.run.parameters_json["confidence"]) if model.has_confidence else None
    values = {each: each.value(data.run.result, rows, confidence) for each in model.measures}
    yield tiles(
        *(
            data.money_tile(label(each.name), value)
            if each.unit == "amount"
            else Tile(label(each.name), brief(value, each.unit))
            for each, value in values.items()
            if value is not None
        )
    )
    headline = model.measure()
    if rows is not None and headline.rows is None and headline.name in rows.columns:
        for chart in (by_sector, by_obligor_group):
            yield chart(data, label(headline.name), {label(headline.name): headline.name})
