"""A matrix as an agency prints it, with a column of withdrawn ratings and perhaps in percent."""

import numpy as np

from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.credit.transitions import MAX_ROW_SUM_ERROR
from tailcap.estimation.migration.estimators import Estimate
from tailcap.estimation.migration.histories import is_withdrawal
from tailcap.estimation.migration.parameters import MigrationParameters
from tailcap.estimation.sample import Sample


def published_ratings(sample: Sample, parameters: MigrationParameters) -> tuple[str, ...]:
    """The request's `ratings`, else the headers in their order."""
    others = {parameters.columns.rating, *parameters.where}
    headers = [name for name in sample.table.columns if name not in others and not is_withdrawal(name, parameters)]
    return parse(MigrationParameters, {"ratings": parameters.ratings or headers}).ratings or ()


def read_published(sample: Sample, ratings: tuple[str, ...], parameters: MigrationParameters) -> Estimate:
    diagnostics, size = sample.diagnostics, len(ratings)
    sample.require(*ratings)
    withdrawals = [name for name in sample.table.columns if is_withdrawal(name, parameters)]
    cells = np.column_stack([sample.numbers(name, 0, 100) for name in (*ratings, *withdrawals)])
    named = (
        sample.labels(parameters.columns.rating) if sample.has(parameters.columns.rating) else ratings[: len(sample)]
    )
    diagnostics.raise_errors()
    if len(sample) not in (size - 1, size) or tuple(named) != ratings[: len(sample)]:
        message = f"The matrix needs one row for each of these, in this order: {truncate_for_message(', '.join(ratings[:-1]))}."
        raise InputError.of("invalid_matrix", message, parameter="ratings")
    if (cells.sum(axis=1) > 50).all():
        diagnostics.warn("percent", "The rows add up to about 100, so they are read as percent.")
        cells = cells / 100
    sums = cells.sum(axis=1)
    diagnostics.error(
        "invalid_matrix", "This row does not add up to 1.", np.abs(sums - 1) > MAX_ROW_SUM_ERROR + 1e-9, values=sums
    )
    diagnostics.warn(
        "rows_normalised", "These rows miss 1 by their rounding, and are scaled to it.", np.abs(sums - 1) > 1e-9
    )
    rows, withdrawn = cells[:, :size].copy(), cells[:, size:].sum(axis=1)
    fate = {"censor": "shared out over the row", "keep": "added to the diagonal", "default": "added to default"}
    diagnostics.warn("rating_withdrawn", f"The withdrawn ratings are {fate[parameters.withdrawn]}.", withdrawn > 0)
    if parameters.withdrawn != "censor":
        rows[np.arange(len(rows)), np.arange(len(rows)) if parameters.withdrawn == "keep" else -1] += withdrawn
    diagnostics.error("invalid_matrix", "This row holds nothing but withdrawn ratings.", rows.sum(axis=1) == 0)
    leaves_default = (np.arange(len(rows)) == size - 1) & (rows[:, :-1].sum(axis=1) > 0)
    diagnostics.error("invalid_matrix", "The last rating is default, and its row leads out of it.", leaves_default)
    diagnostics.raise_errors()
    matrix = np.eye(size)
    matrix[:-1] = (rows / rows.sum(axis=1, keepdims=True))[: size - 1]
    return Estimate(matrix=matrix, years=parameters.period_months / 12)
