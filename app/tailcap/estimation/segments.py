"""`group_by` for estimates, which are made anew in each group and not added up."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.schema import Cell
from tailcap.estimation.sample import Sample, label_of
from tailcap.numerics.arrays import Ints

MAX_SEGMENTS = 200


def segments(sample: Sample, group_by: Sequence[str], context: Context) -> Grouping | None:
    groups = group_rows(sample.table, group_by, context)
    if groups is not None and len(groups.keys) > MAX_SEGMENTS:
        message = f"An estimation takes at most {MAX_SEGMENTS} groups, and there are {len(groups.keys):,}."
        raise InputError.of("limit_exceeded", message, parameter="group_by", remedy="Group by fewer values.")
    return groups


def members(groups: Grouping) -> list[Ints]:
    """The rows of each group."""
    sizes = np.bincount(groups.index, minlength=len(groups.keys))
    return np.split(np.argsort(groups.index.astype(np.int16), kind="stable"), sizes.cumsum()[:-1])


def segment_name(key: Mapping[str, Cell]) -> str:
    """A group's values with a slash between them, as a portfolio's column would name it."""
    name = "/".join("missing" if value is None else label_of(value) for value in key.values())
    return re.sub(r"[\x00-\x1f]", " ", name)[:200] or " "
