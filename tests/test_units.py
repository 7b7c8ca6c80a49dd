"""Every figure that a model returns has a declared unit, so that nothing has to guess it from its name."""

from typing import get_args

import pytest
from pydantic import BaseModel

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.core.schema import Cell, Schema
from tailcap.core.units import Count, Money, Proportion, declared_unit
from tests.support import run

RESULTS = {name: each.result for name, each in CALCULATIONS.items()}
RESULTS |= {name: each.response for name, each in QUERIES.items()}
RESULTS |= {query.name: query.response for each in CALCULATIONS.values() for query in each.queries}
NO_FIGURES = {"Notice", "Problem", "Shock"}  # row numbers, and an echo of the request


def leaves(annotation):
    """The types inside an annotation. A user's own cells have no unit."""
    if annotation == Cell:
        return []
    return [leaf for inner in get_args(annotation) for leaf in leaves(inner)] or [annotation]


def without_unit(schema, seen):
    seen.add(schema)
    for name, field in schema.model_fields.items():
        types = leaves(field.annotation)
        if any(each is float or each is int for each in types) and not declared_unit(schema, [field.alias or name]):
            yield f"{schema.__name__}.{name}"
        for each in types:
            if isinstance(each, type) and issubclass(each, BaseModel):
                yield from () if each in seen or each.__name__ in NO_FIGURES else without_unit(each, seen)


def test_a_unit_is_found_through_lists_dictionaries_and_unions():
    class Line(Schema):
        rate: Proportion | None
        bare: float

    class Table(Schema):
        lines: tuple[Line, ...] | None
        by_name: dict[str, tuple[Money, Money]]
        size: Count

    paths = ["lines.3.rate", "lines.3.bare", "by_name.rate.0", "by_name", "size", "absent"]
    assert [declared_unit(Table, path.split(".")) for path in paths] == [
        *("fraction", None, "amount", "amount", "count", None)
    ]
    assert list(without_unit(Table, set())) == ["Line.bare"]


@pytest.mark.parametrize("name", RESULTS)
def test_each_number_of_a_result_has_a_unit(name):
    assert list(without_unit(RESULTS[name], set())) == []


@pytest.mark.parametrize("name", [name for name, each in CALCULATIONS.items() if each.subject])
def test_each_column_of_figures_has_a_unit(name):
    declared = CALCULATIONS[name].output_tables
    for table, frame in run(name, CALCULATIONS[name].example).tables.items():
        units = declared.get(table, declared.get("*", {}))
        undeclared = [each.name for each in frame if each.dtype.is_float() and each.name not in units]
        assert "*" in units or undeclared == [], table
