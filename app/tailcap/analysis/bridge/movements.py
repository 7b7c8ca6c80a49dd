"""How exposures moved between stages from one impairment run to another."""

import numpy as np
import polars as pl

from tailcap.analysis.bridge.matching import Matching
from tailcap.analysis.bridge.plan import End
from tailcap.analysis.bridge.schemas import StageMovement
from tailcap.numerics.arrays import Ints
from tailcap.numerics.sums import totals_by


def stage_movements(earlier: End, later: End, matching: Matching) -> tuple[StageMovement, ...] | None:
    """Return the moves between stages, or None unless both runs sort their exposures into the same stages."""
    if (stages := later.stages) is None or stages != earlier.stages:
        return None
    column, names = stages.column, stages.names
    old_rows, new_rows = earlier.run.tables["rows"], later.run.tables["rows"]
    old, new = (_places(rows[column], names) for rows in (old_rows, new_rows))
    size, absent = len(names) + 1, len(names)
    leaving = old * size + np.where(matching.earlier.matched, new[matching.earlier.partner], absent)
    arriving = np.where(matching.later.matched, old[matching.later.partner], absent) * size + new
    left, arrived = (np.bincount(cells, minlength=size**2) for cells in (leaving, arriving))
    sums = {
        f"{end}_{figure}": totals_by(cells, rows[figure].to_numpy(), size**2).tolist()
        for end, cells, rows in (("from", leaving, old_rows), ("to", arriving, new_rows))
        for figure in ("ead", "provision")
    }
    return tuple(
        StageMovement(
            from_stage=(*names, "new")[cell // size],
            to_stage=(*names, "gone")[cell % size],
            count=int(arrived[cell] or left[cell]),
            **{name: values[cell] for name, values in sums.items()},
        )
        for cell in np.flatnonzero(left + arrived).tolist()
    )


def _places(levels: pl.Series, names: tuple[str, ...]) -> Ints:
    return levels.cast(pl.String).cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
