"""N-th-to-default protection, bought and sold."""

import numpy as np

from tailcap.credit.irb import RWA_PER_CAPITAL
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.regulatory.basel.engine.intermediate import IntermediateColumns, common_value, exceeds, share_of
from tailcap.regulatory.basel.rules.rulebook import Rulebook
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def find_uncovered_links(
    links: IntermediateColumns, rulebook: Rulebook, in_default: Bools, rwa: Floats, loss: Floats, size: Floats
) -> Bools:
    """Return the links of bought baskets that give no cover, which is all but the exposure with the n-th lowest RWA.

    That exposure is covered only if the contract is as large as it is, and defaults 1 to n − 1 have happened or are
    covered too. The arrays describe each link's exposure before protection.
    """
    rules, basket = rulebook.rules.mitigation, ~np.isnan(links.get("basket_rank"))
    if rules.bought_basket is None or not basket.any():
        return basket
    at = np.flatnonzero(basket & ~in_default)
    item = links["item"]
    defaults = np.bincount(item, basket & in_default)[item[at]]
    rank = links["basket_rank"][at] - defaults
    measure = rwa[at] + RWA_PER_CAPITAL * loss[at] * rules.basket_counts_loss
    chosen = (_rank_in_sets(item[at], measure, size[at]) == rank - 1) & ((rank == 1) | links["lower_ranks_covered"][at])
    basket[at[chosen & ~exceeds(size[at], links["amount"][at])]] = False
    return basket


def put_sold_ranks(view: TableView, state: IntermediateColumns) -> None:
    """Validate the sold baskets, and set each reference exposure's basket and rank."""
    sold = view.given("sold_basket_id")
    view.require("sold_basket_id", view.given("sold_basket_rank"), "A rank belongs to a basket.")
    if sold.any():
        members = view.where(sold)
        fractional = members.numbers("sold_basket_rank") % 1 > 0
        members.error("invalid_value", "This must be a whole number.", fractional, "sold_basket_rank")
        basket = members.codes("sold_basket_id")
        rank = np.nan_to_num(common_value(members, "sold_basket_rank", basket, "A basket has one rank."), nan=1)
        message = "The basket has fewer reference exposures than this rank."
        members.error("out_of_range", message, rank > np.bincount(basket)[basket], "sold_basket_rank")
        state.put(members.rows, sold_basket=basket, sold_rank=rank)


def sold_scale(state: IntermediateColumns, rulebook: Rulebook) -> TracedValues | None:
    """Return the factor on each weight in a sold basket: the n − 1 lowest drop out, and the rest are capped."""
    cap = rulebook.rules.mitigation.sold_basket_cap
    if cap is None or "sold_basket" not in state:
        return None
    sold = state["sold_basket"] >= 0
    at = np.flatnonzero(sold)
    basket, ead = state.get("sold_basket", at), state.get("ead", at)
    rwa, loss = ead * state.get("weight", at), ead * state.get("loss", at)
    retained = _rank_in_sets(basket, rwa, loss, ead) >= state.get("sold_rank", at) - 1
    count = int(basket.max()) + 1
    nominal = np.zeros(count)
    np.maximum.at(nominal, basket, state.get("nominal", at))
    charge = totals_by(basket, retained * (rwa + RWA_PER_CAPITAL * loss), count)
    capped = np.minimum(share_of(cap.value * nominal, charge, 1.0), 1)[basket]
    members = TracedValues(np.ones(at.size))
    members.put(capped < 1, capped, rulebook.cite("sold basket, capped at its nominal amount", cap))
    members.put(~retained, 0.0, rulebook.cite("sold basket, among the n − 1 lowest", cap))
    scale = TracedValues(np.ones(state.size))
    scale.fill(sold, members)
    return scale


def _rank_in_sets(sets: Ints, *keys: Floats) -> Ints:
    """Return each member's rank in its set, from 0, by `keys`."""
    order = np.lexsort([*reversed(keys), sets])
    ranks = np.empty(sets.size, dtype=np.int64)
    ranks[order] = np.arange(sets.size) - np.searchsorted(sets[order], sets[order])
    return ranks
