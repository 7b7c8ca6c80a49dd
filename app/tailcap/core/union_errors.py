"""Pydantic reports a wrong value once for each member of a union. This keeps what the likeliest member says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic_core import ErrorDetails

_WRONG_FIELDS = ("missing", "extra_forbidden")


@dataclass(frozen=True)
class Fault:
    path: tuple[str | int, ...]
    """Into the value as it was given."""
    members: tuple[tuple[int, str], ...]
    """Each union member that the fault lies in, with the length of the path up to its union."""
    details: ErrorDetails


def likeliest(errors: Sequence[ErrorDetails], given: Any) -> list[Fault]:
    return _chosen([_located(details, given) for details in errors])


def _located(details: ErrorDetails, given: Any) -> Fault:
    """A part of `loc` that does not lead into `given` is a member's label."""
    path: list[str | int] = []
    members, last = [], len(details["loc"]) - 1
    for place, part in enumerate(details["loc"]):
        inside = (
            part in given
            if isinstance(given, Mapping)
            else isinstance(part, int) and isinstance(given, list | tuple) and part < len(given)
        )
        if inside or (place == last and details["type"] == "missing"):
            path.append(part)
            given = given[part] if inside else None
        else:
            members.append((len(path), str(part)))
    return Fault(tuple(path), tuple(members), details)


def _chosen(faults: Sequence[Fault]) -> list[Fault]:
    kept = [fault for fault in faults if not fault.members]
    unions: dict[tuple[str | int, ...], dict[str, list[Fault]]] = {}
    for fault in faults:
        if fault.members:
            depth, member = fault.members[0]
            inner = replace(fault, members=fault.members[1:])
            unions.setdefault(fault.path[:depth], {}).setdefault(member, []).append(inner)
    for path, members in unions.items():
        kept += min([_chosen(own) for own in members.values()], key=lambda own: _misfit(own, len(path)))
    return kept


def _misfit(faults: Sequence[Fault], depth: int) -> tuple[bool, int]:
    """A member of another type fits worst, then one with other fields."""
    other_type = any(
        len(each.path) == depth and each.details["type"].endswith(("_type", "_parsing")) for each in faults
    )
    wrong_fields = sum(len(each.path) == depth + 1 and each.details["type"] in _WRONG_FIELDS for each in faults)
    return other_type, wrong_fields
