"""The Solvency II standard formula."""

from collections.abc import Iterator, Sequence

from tailcap.regulatory.solvency2 import MarginalScr, Solvency2Result
from tailcap.web.blocks import Block, Json, Tile, Tree, TreeNode
from tailcap.web.formats import brief, compact
from tailcap.web.labels import label
from tailcap.web.views.common import (
    ResultData,
    RunData,
    bars,
    group_bars,
    rate_tile,
    share_text,
    tiles,
    view_of,
    waterfall,
)


@view_of(Solvency2Result)
def solvency2_view(data: RunData) -> Iterator[Block | None]:
    """Show the SCR by module, as a tree and as a waterfall, and the largest issuers."""
    result, nodes = data.result, data.result["tree"]
    yield tiles(
        data.money_tile("SCR", result["scr"], share_text(result["scr"], result["total_assets"], "assets")),
        rate_tile("Solvency ratio", result["solvency_ratio"], "Own funds over the SCR"),
        data.money_tile("Spread risk", result["spread"]),
        data.money_tile("Concentration", result["concentration"]),
        data.money_tile("Counterparty default", result["counterparty_default"]),
        data.money_tile("Total assets", result["total_assets"]),
    )
    root = next(node for node in nodes if node["parent"] is None)
    note = "Each charge on its own, and its part of the SCR after diversification. A module with no input is left out."
    yield Tree(title=data.with_currency("The SCR tree"), note=note, root=_node(root, nodes, result["scr"]), wide=True)
    charges = [(label(name), result[name]) for name in result["modules"] if result[name]]
    rest = ("Diversification", result["scr"] - sum(charge for _, charge in charges))
    yield waterfall("From the modules to the SCR", None, [*charges, rest], ("SCR", result["scr"]))
    names = result["largest_names"]
    parts = {"Part of the SCR": [each["scr"] for each in names]}
    yield bars("The largest names", [each["name"] for each in names], parts, note="Each one's part of the SCR.")
    yield group_bars(data, "SCR", {"Part of the SCR": "scr"})
    if other := result["comparison"]:
        steps = [(each["source"], each["difference"]) for each in other["by_rule"]]
        first, last = (label(result["regime"]), result["scr"]), (label(other["regime"]), other["scr"])
        yield waterfall("The SCR under the other regime, rule by rule", first, steps, last)


@view_of(MarginalScr)
def marginal_scr_view(data: ResultData) -> Iterator[Block | None]:
    """Show the SCR before and after a trade, and the change in each charge."""
    before, after = data.result["before"], data.result["after"]
    yield tiles(
        Tile("Marginal SCR", brief(data.result["marginal_scr"], "amount", signed=True)),
        data.money_tile("SCR before", before["scr"]),
        data.money_tile("SCR after", after["scr"]),
    )
    moved = [name for name in before if name not in ("market_value", "scr") and after[name] != before[name]]
    yield bars(
        "Change in each charge", list(map(label, moved)), {"Change": [after[each] - before[each] for each in moved]}
    )


def _node(node: Json, nodes: Sequence[Json], scr: float) -> TreeNode:
    children = [_node(each, nodes, scr) for each in nodes if each["parent"] == node["name"]]
    share = min(max(node["contribution"] / scr, 0), 1) if scr > 0 else 0
    note = share_text(node["contribution"], scr, "the SCR")
    return TreeNode(label(node["name"]), compact(node["charge"]), note, share, children)
