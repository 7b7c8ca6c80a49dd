"""Name concentration: the Herfindahl-Hirschman index and the largest names."""

import numpy as np
import polars as pl

from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.table import Portfolio


class LargeName(Schema):
    """One of the largest single names: a group of obligors, or an obligor that is in no group."""

    id: str
    """The `group_id`, else the `obligor_id`, else the exposure's `id`."""
    ead: Money
    """The exposure at default of its performing rows."""
    share: Proportion
    """Its share of the portfolio's performing `ead`."""


class NameConcentration(Schema):
    """The single-name concentration of the performing `ead`. A group of obligors counts as one name."""

    names: Count
    """The number of single names."""
    hhi: Number
    """The Herfindahl-Hirschman index: the sum of the names' squared shares. It is 0 if there is no exposure."""
    effective_names: Number
    """1 / `hhi`: the number of equal names that would be as concentrated. It is 0 if there is no exposure."""
    largest: tuple[LargeName, ...]
    """The largest names in descending order of `ead`, with ties ordered by id."""


def name_concentration(portfolio: Portfolio, ead: Floats, performing: Bools, largest: int) -> NameConcentration:
    """Measure the single-name concentration of the performing rows. `ead` has a value for every row."""
    names, amounts = portfolio.group_ids().filter(pl.Series(performing)), ead[performing]
    if portfolio.given("group_id").any() or portfolio.given("obligor_id").any():
        index, count = factorise_sorted(names)
        one_row = np.empty(count, dtype=np.int64)
        one_row[index] = np.arange(index.size)
        names, amounts = names.gather(one_row), totals_by(index, amounts, count)
    whole = total(amounts)
    if whole <= 0:
        return NameConcentration(names=amounts.size, hhi=0, effective_names=0, largest=())
    hhi = total((amounts / whole) ** 2)
    listed = tuple(
        LargeName(id=name, ead=size, share=size / whole) for name, size in _largest_names(names, amounts, largest)
    )
    return NameConcentration(names=amounts.size, hhi=hhi, effective_names=1 / hhi, largest=listed)


def _largest_names(names: pl.Series, amounts: Floats, count: int) -> list[tuple[str, float]]:
    count = min(count, amounts.size)
    if count == 0:
        return []
    candidates = np.flatnonzero(amounts >= np.partition(amounts, -count)[-count])
    table = pl.DataFrame({"id": names.gather(candidates), "ead": amounts[candidates]})
    return table.sort("ead", "id", descending=[True, False]).head(count).rows()
