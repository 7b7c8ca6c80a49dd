"""What the labels of a rating history or a published matrix mean: their order, and which are withdrawals."""

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names
from tailcap.credit.matrix_states import credit_order, validate_default
from tailcap.credit.ratings import is_unrated, normalise_rating
from tailcap.estimation.migration.schemas import MigrationParameters


def order_ratings(ratings: tuple[str, ...], diagnostics: Diagnostics) -> tuple[str, ...]:
    """Return an agency's ratings in credit order, and others as they are. Raise InputError unless default is last."""
    ordered = tuple(ratings[at] for at in credit_order(ratings))
    validate_default(ordered, "ratings")
    if ordered != ratings:
        diagnostics.warn(
            "ratings_reordered", f"The ratings are put in credit order: {join_names(ordered)}.", severity="low"
        )
    return ordered


def is_withdrawal(label: str, parameters: MigrationParameters) -> bool:
    """Return whether a label is among `withdrawn_ratings`. One spelling of unrated there stands for all."""
    listed = normalise_rating(label) in map(normalise_rating, parameters.withdrawn_ratings)
    spelt_otherwise = is_unrated(label) and any(map(is_unrated, parameters.withdrawn_ratings))
    return (listed or spelt_otherwise) and normalise_rating(label) not in map(
        normalise_rating, parameters.ratings or ()
    )
