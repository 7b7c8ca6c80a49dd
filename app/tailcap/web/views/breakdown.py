"""A run's rows added up by a column of its portfolio, so that a chart needs no `group_by`."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio
from tailcap.web.blocks import Bars
from tailcap.web.views.parts import MOST_BARS, ShownRun, bars, with_cut


def by_sector(shown: ShownRun, what: str, figures: Mapping[str, str], note: str = "") -> Bars | None:
    """None if the portfolio has no sectors, or if the run's own groups are by them."""
    portfolio = Portfolio.from_run(shown.run)
    if not portfolio.given("sector").any() or shown.run.parameters_json["group_by"] == ["sector"]:
        return None
    return _by_key(shown, portfolio.text("sector", "(none)"), f"{what} by sector", figures, note)


def by_name(shown: ShownRun, what: str, figures: Mapping[str, str], note: str = "") -> Bars | None:
    return _by_key(shown, Portfolio.from_run(shown.run).group_ids(), f"{what} by name", figures, note)


def row_figures(rows: pl.DataFrame, column: str) -> Floats:
    """A row without the figure adds nothing."""
    return rows[column].fill_null(0).to_numpy()


def _by_key(shown: ShownRun, keys: pl.Series, title: str, figures: Mapping[str, str], note: str) -> Bars | None:
    """`keys` has a value for each row. `figures` gives each series' column, and the first decides the order."""
    rows = shown.run.tables["rows"]
    index, count = factorise_sorted(keys)
    sums = {name: totals_by(index, row_figures(rows, column), count) for name, column in figures.items()}
    largest = np.argsort(-np.abs(next(iter(sums.values()))), kind="stable")[:MOST_BARS]
    one_row = np.empty(count, dtype=np.int64)
    one_row[index] = np.arange(index.size)
    chosen = {name: values[largest].tolist() for name, values in sums.items()}
    return bars(title, keys.gather(one_row[largest]).to_list(), chosen, note=with_cut(note, count))
