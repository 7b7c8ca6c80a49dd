"""The group of each row, at each point on a bridge's way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from tailcap.analysis.bridge.matching import Matching, stacked
from tailcap.core.context import Context
from tailcap.core.groups import group_rows
from tailcap.core.run import AnyRun
from tailcap.numerics.arrays import Ints
from tailcap.portfolio.model import Stages
from tailcap.portfolio.table import Portfolio

Rows = Literal["earlier", "restaged", "later"]
"""`restaged` are the earlier rows in their later stages, so that a transfer between stages falls in that step."""


@dataclass(frozen=True, eq=False)
class BridgeGrouping:
    keys: list[dict[str, Any]]
    index: dict[Rows, Ints]
    """Each row's place in `keys`."""


def bridge_grouping(
    ends: Sequence[tuple[AnyRun, Stages | None]], matching: Matching, group_by: Sequence[str], context: Context
) -> BridgeGrouping | None:
    if not group_by:
        return None
    old, new = _with_stages(matching.earlier.portfolio, *ends[0]), _with_stages(matching.later.portfolio, *ends[1])
    table = stacked(old, new, group_by)
    if table.width < len(set(group_by)):  # the refusal lists the columns that there are
        table = stacked(old, new, [*old.table.columns, *new.table.columns])
    stages = sorted({each.column for _, each in ends if each is not None and each.column in group_by})
    if stages:
        source = np.where(matching.earlier.matched, len(old) + matching.earlier.partner, np.arange(len(old)))
        table = pl.concat([table, table.head(len(old)).with_columns(table.select(stages)[source])])
    found = group_rows(table, group_by, context)
    assert found is not None, "group_by is not empty"
    first, second, third = np.split(found.index, [len(old), len(old) + len(new)])
    return BridgeGrouping(found.keys, {"earlier": first, "restaged": third if stages else first, "later": second})


def _with_stages(portfolio: Portfolio, run: AnyRun, stages: Stages | None) -> Portfolio:
    """With the stages or categories that the run found."""
    if stages is None:
        return portfolio
    found = run.tables["rows"][stages.column]
    return portfolio.with_columns({stages.column: found.cast(pl.Int64 if found.dtype.is_numeric() else pl.String)})
