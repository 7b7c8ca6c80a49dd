"""Pydantic reports a wrong value once for each member of a union. This keeps the errors of the closest member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic_core import ErrorDetails

_WRONG_FIELDS = ("missing", "extra_forbidden")


@dataclass(frozen=True)
class LocatedError:
    """One of Pydantic's errors, with its place in the input."""

    path: tuple[str | int, ...]
    """The path into the value as it was given."""
    members: tuple[tuple[int, str], ...]
    """Each union member that the error lies in, with the length of the path up to its union."""
    details: ErrorDetails


def select_union_errors(errors: Sequence[ErrorDetails], given: Any) -> list[LocatedError]:
    """Return the errors outside unions, and for each union those of the member that fits the input best."""
    return _select([_locate(details, given) for details in errors])


def _locate(details: ErrorDetails, given: Any) -> LocatedError:
    """Split `loc` into the path that leads into `given`, and the labels of union members."""
    path: list[str | int] = []
    members, last = [], len(details["loc"]) - 1
    for index, part in enumerate(details["loc"]):
        inside = (
            part in given
            if isinstance(given, Mapping)
            else isinstance(part, int) and isinstance(given, list | tuple) and part < len(given)
        )
        if inside or (index == last and details["type"] == "missing"):
            path.append(part)
            given = given[part] if inside else None
        else:
            members.append((len(path), str(part)))
    return LocatedError(tuple(path), tuple(members), details)


def _select(located: Sequence[LocatedError]) -> list[LocatedError]:
    selected = [error for error in located if not error.members]
    unions: dict[tuple[str | int, ...], dict[str, list[LocatedError]]] = {}
    for error in located:
        if error.members:
            depth, member = error.members[0]
            inner = replace(error, members=error.members[1:])
            unions.setdefault(error.path[:depth], {}).setdefault(member, []).append(inner)
    for path, members in unions.items():
        selected += min([_select(own) for own in members.values()], key=lambda own: _misfit(own, len(path)))
    return selected


def _misfit(located: Sequence[LocatedError], depth: int) -> tuple[bool, int]:
    """Rank a member: one of another type fits worst, and then one with other fields."""
    other_type = any(
        len(each.path) == depth and each.details["type"].endswith(("_type", "_parsing")) for each in located
    )
    wrong_fields = sum(len(each.path) == depth + 1 and each.details["type"] in _WRONG_FIELDS for each in located)
    return other_type, wrong_fields
