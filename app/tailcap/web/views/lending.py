"""A loan quote, the return on a portfolio, and provisions."""

from collections.abc import Iterator

from tailcap.impairment import ImpairmentResult
from tailcap.pricing import QuoteReply, RarocResult
from tailcap.web.blocks import Axis, Block, Lines, Series
from tailcap.web.formats import percent
from tailcap.web.labels import label
from tailcap.web.views.common import (
    ResultData,
    RunData,
    bars,
    by_obligor_group,
    by_sector,
    group_bars,
    rate_tile,
    share_text,
    tiles,
    view_of,
    waterfall,
)


@view_of(QuoteReply)
def quote_view(data: ResultData) -> Iterator[Block | None]:
    """Show the required rate, its components, and the balance and capital over the loan's life."""
    quote = data.result
    offer = "" if quote["offered_rate"] is None else f"At the offered {percent(quote['offered_rate'])}"
    yield tiles(
        rate_tile("Required rate", quote["rate"], "RAROC meets the hurdle"),
        rate_tile("Required commitment fee", quote["required_commitment_fee"], offer or "RAROC meets the hurdle"),
        rate_tile("RAROC", quote["raroc"], offer),
        data.money_tile("Economic profit", quote["economic_profit"], offer),
        data.money_tile("Capital", quote["capital"], share_text(quote["capital"], quote["inputs"]["ead"], "exposure")),
    )
    if quote["components"] is not None:
        parts = [(label(name), part) for name, part in quote["components"].items()]
        yield waterfall("What the rate pays for", None, parts, ("Required rate", quote["rate"]), "fraction")
    if len(periods := quote["periods"] or []) > 1:
        times = [*(period["start"] for period in periods), periods[-1]["end"]]
        series = [
            Series(label(name), times, [period[name] for period in (*periods, periods[-1])], "steps")
            for name in ("balance", "capital")
        ]
        yield Lines(title="Over the loan's life", x=Axis("Years"), y=Axis("Amount", "amount"), series=series)


@view_of(RarocResult)
def raroc_view(data: RunData) -> Iterator[Block | None]:
    """Show the steps from interest to profit, and where economic profit is made."""
    result = data.result
    yield tiles(
        rate_tile("RAROC", result["raroc"], f"Loans below the hurdle: {result['below_hurdle']:,}"),
        data.money_tile("Economic profit", result["economic_profit"], "Above the hurdle"),
        rate_tile("Required rate", result["required_rate"]),
        data.money_tile("Capital", result["capital"], share_text(result["capital"], result["ead"], "exposure")),
    )
    steps = [(label(name), result[name]) for name in ("interest", "fees", "capital_income")]
    steps += [(label(name), -result[name]) for name in ("funding", "expected_loss", "operating_cost")]
    tax = ("Tax", result["profit"] - sum(amount for _, amount in steps))
    yield waterfall(data.with_currency("From interest to profit"), None, [*steps, tax], ("Profit", result["profit"]))
    for breakdown in (by_sector, by_obligor_group, group_bars):
        yield breakdown(data, "Economic profit", {"Economic profit": "economic_profit"})


@view_of(ImpairmentResult)
def impairment_view(data: RunData) -> Iterator[Block | None]:
    """Show provisions by stage or category, scenario, sector and obligor group."""
    result = data.result
    yield tiles(
        data.money_tile("Provision", result["provision"], label(result["standard"])),
        rate_tile("Coverage", result["coverage"], "Provision over exposure"),
        data.money_tile("Exposure", result["ead"]),
    )
    kind, totals = ("stage", result["stages"]) if result["stages"] else ("category", result["categories"] or {})
    names = [f"Stage {name}" if result["stages"] else label(name) for name in totals]
    for title, field in (("Provision", "provision"), ("Exposure", "ead")):
        yield bars(f"{title} by {kind}", names, {title: [each[field] for each in totals.values()]})
    if len(scenarios := result["scenarios"] or ()) > 1:
        provisions = {"Provision": [each["provision"] for each in scenarios]}
        yield bars("If each scenario were certain", [each["name"] for each in scenarios], provisions)
    for breakdown in (by_sector, by_obligor_group, group_bars):
        yield breakdown(data, "Provision", {"Provision": "provision"})
