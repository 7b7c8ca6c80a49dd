"""N-th-to-default protection, bought and sold."""

import numpy as np

from tailcap.credit.irb import RWA_PER_CAPITAL
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.regulatory.basel.reading import common_value
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import Workings, exceeds, share_of
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def passed_over(
    links: Workings, rulebook: Rulebook, in_default: Bools, rwa: Floats, loss: Floats, size: Floats
) -> Bools:
    """The links of bought baskets that give no cover: all but the name with the n-th lowest RWA.

    That name is covered only if the contract is as large as it is, and defaults 1 to n − 1 have happened or are
    covered too. The other arguments are those of each link's exposure, before protection.
    """
    rules, basket = rulebook.rules.mitigation, ~np.isnan(links.get("basket_rank"))
    if rules.bought_basket is None or not basket.any():
        return basket
    at = np.flatnonzero(basket & ~in_default)
    item = links["item"]
    defaults = np.bincount(item, basket & in_default)[item[at]]
    rank = links["basket_rank"][at] - defaults
    measure = rwa[at] + RWA_PER_CAPITAL * loss[at] * rules.basket_counts_loss
    chosen = (_places(item[at], measure, size[at]) == rank - 1) & ((rank == 1) | links["lower_ranks_covered"][at])
    basket[at[chosen & ~exceeds(size[at], links["amount"][at])]] = False
    return basket


def put_sold_ranks(book: TableView, work: Workings) -> None:
    sold = book.given("sold_basket_id")
    book.require("sold_basket_id", book.given("sold_basket_rank"), "A rank belongs to a basket.")
    if sold.any():
        names = book.where(sold)
        names.error(
            "invalid_value",
            "This must be a whole number.",
            names.numbers("sold_basket_rank") % 1 > 0,
            "sold_basket_rank",
        )
        basket = names.codes("sold_basket_id")
        rank = np.nan_to_num(common_value(names, "sold_basket_rank", basket, "A basket has one rank."), nan=1)
        too_few = rank > np.bincount(basket)[basket]
        names.error("out_of_range", "The basket has fewer names than this.", too_few, "sold_basket_rank")
        work.put(names.rows, sold_basket=basket, sold_rank=rank)


def sold_scale(work: Workings, rulebook: Rulebook) -> TracedValues | None:
    """What is left of each sold name's weight: the n − 1 lowest drop out, and the rest add up to a cap."""
    cap = rulebook.rules.mitigation.sold_basket_cap
    if cap is None or "sold_basket" not in work:
        return None
    sold = work["sold_basket"] >= 0
    at = np.flatnonzero(sold)
    basket, ead = work.get("sold_basket", at), work.get("ead", at)
    rwa, loss = ead * work.get("weight", at), ead * work.get("loss", at)
    kept = _places(basket, rwa, loss, ead) >= work.get("sold_rank", at) - 1
    count = int(basket.max()) + 1
    nominal = np.zeros(count)
    np.maximum.at(nominal, basket, work.get("nominal", at))
    charge = totals_by(basket, kept * (rwa + RWA_PER_CAPITAL * loss), count)
    capped = np.minimum(share_of(cap.value * nominal, charge, 1.0), 1)[basket]
    names = TracedValues(np.ones(at.size))
    names.put(capped < 1, capped, rulebook.cite("sold basket, capped at its nominal amount", cap))
    names.put(~kept, 0.0, rulebook.cite("sold basket, among the n − 1 lowest", cap))
    scale = TracedValues(np.ones(work.size))
    scale.fill(sold, names)
    return scale


def _places(sets: Ints, *keys: Floats) -> Ints:
    """Each member's place in its set, from 0, by `keys`."""
    order = np.lexsort([*reversed(keys), sets])
    places = np.empty(sets.size, dtype=np.int64)
    places[order] = np.arange(sets.size) - np.searchsorted(sets[order], sets[order])
    return places
