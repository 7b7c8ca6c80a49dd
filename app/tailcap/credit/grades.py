"""Finds a rating among the grades of a matrix or a set of curves, however either is spelt."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.credit.ratings import NOTCHES, assign_notches, normalise_rating, notch_range

T = TypeVar("T")


def grade_finder(
    grades: Sequence[str], own_grades: bool = False, *, last_is_default: bool = False
) -> Callable[[str], int | None]:
    """Return a function from a rating to its position in `grades`, or None.

    An agency's notch takes the grade that `assign_notches` gives it, and a range that of its better end. A lender's own
    grades match only by name, and never match default, since a lender's D is a performing grade.
    """
    usable = grades[:-1] if own_grades and last_is_default else grades
    by_name = {normalise_rating(grade): at for at, grade in enumerate(usable)}
    by_notch = assign_notches(tuple(grades)).positions
    if last_is_default:
        by_notch = {**by_notch, len(NOTCHES) - 1: len(grades) - 1}

    def position(rating: str) -> int | None:
        named = by_name.get(normalise_rating(rating))
        span = None if own_grades else notch_range(rating)
        return named if named is not None or span is None else by_notch.get(span.named[0])

    return position


def warn_of_nearest_grades(
    ratings: Iterable[str], grades: Sequence[str], source: str, diagnostics: Diagnostics
) -> None:
    """Warn of each rating that takes one of the `grades` of `source` that does not cover it."""
    assigned, find, names = assign_notches(tuple(grades)), grade_finder(grades), set(map(normalise_rating, grades))
    pairs = []
    for rating in ratings:
        span, position = notch_range(rating), find(rating)
        if span is None or position is None or normalise_rating(rating) in names:
            continue
        if span.named[0] in assigned.uncovered or any(assigned.positions.get(at) != position for at in span.named):
            pairs.append(f"{rating} takes {grades[position]}")
    if pairs:
        diagnostics.warn("nearest_grade", f"No grade of {source} covers these ratings, so {join_names(pairs)}.")


def values_for_ratings(
    by_rating: Mapping[str, T], ratings: Sequence[str], parameter: str, diagnostics: Diagnostics | None = None
) -> list[T]:
    """Return the entry of `by_rating` for each of `ratings`. Raise InputError if any rating has none."""
    find, values = grade_finder(list(by_rating)), list(by_rating.values())
    positions = [find(rating) for rating in ratings]
    if missing := [rating for rating, position in zip(ratings, positions, strict=True) if position is None]:
        message, remedy = "The curves lack these ratings.", f"They have: {join_names(by_rating)}."
        raise InputError.of("unknown_rating", message, parameter=parameter, value=", ".join(missing), remedy=remedy)
    if diagnostics is not None:
        warn_of_nearest_grades(ratings, list(by_rating), parameter, diagnostics)
    return [values[position] for position in positions if position is not None]
