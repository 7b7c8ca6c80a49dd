"""Finds a rating among the grades of a matrix or a set of curves, however either is spelt."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from tailcap.core.errors import InputError, join_names
from tailcap.credit.ratings import agency_notch, letter_grade, normalise_rating

T = TypeVar("T")


def grade_finder(
    grades: Sequence[str], own_grades: bool = False, *, last_is_default: bool = False
) -> Callable[[str], int | None]:
    """Return a function from a rating to its position in `grades`, or None.

    An agency's notch that `grades` lack takes its letter grade. A lender's own grades match only by name, and never
    match default, since a lender's D is a performing grade.
    """
    usable = grades[:-1] if own_grades and last_is_default else grades
    by_name = {normalise_rating(grade): at for at, grade in enumerate(usable)}
    by_notch = {notch: at for at, grade in enumerate(grades) if (notch := agency_notch(grade.partition("/")[0]))}
    if last_is_default:
        by_notch["D"] = len(grades) - 1

    def position(rating: str) -> int | None:
        named = by_name.get(normalise_rating(rating))
        notch = None if own_grades else agency_notch(rating)
        if named is not None or notch is None:
            return named
        return by_notch.get(notch, by_notch.get(letter_grade(notch)))

    return position


def values_for_ratings(by_rating: Mapping[str, T], ratings: Sequence[str], parameter: str) -> list[T]:
    """Return the entry of `by_rating` for each of `ratings`. Raise InputError if any rating has none."""
    find, values = grade_finder(list(by_rating)), list(by_rating.values())
    positions = [find(rating) for rating in ratings]
    if missing := [rating for rating, position in zip(ratings, positions, strict=True) if position is None]:
        message, remedy = "The curves lack these ratings.", f"They have: {join_names(by_rating)}."
        raise InputError.of("unknown_rating", message, parameter=parameter, value=", ".join(missing), remedy=remedy)
    return [values[position] for position in positions if position is not None]
