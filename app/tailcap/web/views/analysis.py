"""The comparison of models, the bridge between two runs, and stress tests."""

from collections.abc import Iterator

from tailcap.analysis import BridgeResult, ComparisonResult, StressResult
from tailcap.core.units import Unit
from tailcap.registry import find_portfolio_models
from tailcap.web.blocks import Axis, Block, Json, Lines, Series, Tile
from tailcap.web.formats import brief, compact, percent
from tailcap.web.labels import label, model_title
from tailcap.web.views.common import ResultData, bars, key_text, largest_bars, table, tiles, view_of, waterfall

_MODELS = {
    "creditmetrics_migration": "CreditMetrics, migration",
    "creditmetrics_default": "CreditMetrics, default",
    "creditmetrics_independent": "CreditMetrics, independent",
    "creditriskplus_calibrated": "CreditRisk+, calibrated",
}
_CAUSES = {
    "new": "New business",
    "gone": "Repaid or sold",
    "fx": "Exchange rates",
    "amount": "Amounts",
    "other": "Other data",
}


@view_of(ComparisonResult)
def comparison_view(data: ResultData) -> Iterator[Block | None]:
    """Show each model's capital, and the steps from IRB to economic capital."""
    result = data.result
    models = {_MODELS.get(name) or model_title(name): each for name, each in result["models"].items()}
    ran = {name: each for name, each in models.items() if each["capital"] is not None}
    yield tiles(*(data.money_tile(name, each["capital"], _level(each)) for name, each in ran.items()))
    capital = {"Capital": [each["capital"] for each in ran.values()]}
    yield bars(
        data.with_currency("Capital by model"), list(ran), capital, note="Economic capital, 8% of RWA, or the SCR."
    )
    if reasons := [(name, _reason(each)) for name, each in models.items() if name not in ran]:
        yield table("Not run", {"Model": "text", "Why": "text"}, reasons)
    if split := result["split"]:
        steps = [(label(name), change) for name, change in split["steps"].items()]
        first, last = ("IRB capital", split["irb_capital"]), ("Economic capital", split["economic_capital"])
        yield waterfall("From IRB capital to economic capital", first, steps, last)
    fields = ("expected_loss", "var", "es")
    columns: dict[str, Unit] = {"Model": "text", "Level": "fraction", "Capital": "amount", "Standard error": "amount"}
    columns |= {label(field): "amount" for field in fields}
    rows = [
        [name, each["confidence"], each["capital"], each["standard_error"], *map(each["figures"].get, fields)]
        for name, each in ran.items()
    ]
    yield table(data.with_currency("Side by side"), columns, rows)


@view_of(BridgeResult)
def bridge_view(data: ResultData) -> Iterator[Block | None]:
    """Show the change by cause, by position and by group."""
    result, positions = data.result, data.result["positions"]
    figure, change = _figure(result), result["to"] - result["from"]
    relative = brief(change / result["from"], "fraction", signed=True) if result["from"] > 0 else ""
    yield tiles(
        Tile(f"Change in {figure}", brief(change, "amount", signed=True), relative),
        data.money_tile("Earlier run", result["from"]),
        data.money_tile("Later run", result["to"], model_title(result["model"])),
        Tile("Positions in both", f"{positions['matched']:,}", f"{positions['new']:,} new, {positions['gone']:,} gone"),
    )
    steps = [(_CAUSES.get(name) or label(name), step) for name, step in result["steps"].items()]
    remarks = {
        "Method is the effect of": result["changed_parameters"],
        "Nothing came from": [name for name, step in steps if step == 0],
    }
    note = " ".join(f"{remark}: {', '.join(names)}." for remark, names in remarks.items() if names)
    steps = [(name, step) for name, step in steps if step != 0]
    yield waterfall(f"What moved {figure}", ("Earlier", result["from"]), steps, ("Later", result["to"]), note=note)
    for title, spans in (("The positions that moved most", result["movers"]), ("Change by group", result["groups"])):
        changes = {"Change": [each["to"] - each["from"] for each in spans or ()]}
        yield largest_bars(title, [key_text(each["key"]) for each in spans or ()], changes)


@view_of(StressResult)
def stress_view(data: ResultData) -> Iterator[Block | None]:
    """Show each scenario against the base case, and the loss along each macroeconomic path."""
    result, reverse = data.result, data.result["reverse"]
    figure, base = _figure(result), result["base"]
    worst = max(result["scenarios"], key=lambda each: each["value"], default=None)
    outcomes = [base, *result["scenarios"], *([reverse["outcome"]] if reverse else [])]
    reached = reverse and ("The shocks times this use the capital up" if reverse["reached"] else "Capital was left")
    yield tiles(
        worst and data.money_tile(f"Highest {figure}", worst["value"], worst["name"]),
        data.money_tile(f"Base {figure}", base["value"], model_title(result["model"])),
        worst and data.money_tile("Most capital needed", max(each["capital_needed"] for each in result["scenarios"])),
        reverse and Tile("Reverse test", f"{compact(reverse['severity'])} ×", reached),
    )
    names = [each["name"] for each in outcomes]
    yield bars(data.with_currency(f"{figure} by scenario"), names, {figure: [each["value"] for each in outcomes]})
    fields = ("value", "change", "requirement", "loss", "capital_needed")
    columns: dict[str, Unit] = {"Scenario": "text", **{label(field): "amount" for field in fields}}
    yield table(data.with_currency("Scenarios"), columns, [[each["name"], *map(each.get, fields)] for each in outcomes])
    if paths := result["macro"]:
        yield Lines(
            title=data.with_currency("Cumulative loss by macro path"),
            note="The mean over the simulations.",
            x=Axis("Years ahead"),
            y=Axis("Loss", "amount"),
            series=[_cumulative_loss(path) for path in paths],
        )


def _cumulative_loss(path: Json) -> Series:
    losses = [0.0, *(year["cumulative_loss"]["mean"] for year in path["years"])]
    return Series(path["name"], list(range(len(losses))), losses, "dots")


def _figure(result: Json) -> str:
    measure = find_portfolio_models()[result["model"]].measure(result["figure"])
    return f"{label(measure.name)} {percent(result['confidence'])}" if measure.by_confidence else label(measure.name)


def _level(model: Json) -> str:
    return "" if model["confidence"] is None else f"At {percent(model['confidence'])}"


def _reason(model: Json) -> str:
    return " ".join([model["reason"] or "", *(each["remedy"] or "" for each in model["problems"][:1])])
