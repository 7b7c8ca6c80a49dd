"""Obligors whose rows disagree. Every model takes the rows as they are, and must say so."""

import pytest

from tests.support import run

LOAN = {"exposure_class": "corporate", "ead": 1000, "pd": 0.01, "lgd": 0.45, "maturity": 2, "obligor_id": "o"}
REQUESTS = {
    "irb": {"regime": "crr"},
    "standardised": {"regime": "crr"},
    "impairment": {"standard": "ifrs9"},
    "creditriskplus": {},
}


def obligor_warnings(model, *changes, **request):
    exposures = [LOAN | {"id": id} | each for id, each in zip("abc", changes, strict=False)]
    warnings = run(model, {"exposures": exposures, **REQUESTS[model], **request}).warnings
    return [(each.code, each.severity, each.ids) for each in warnings if each.code.startswith("obligor_")]


@pytest.mark.parametrize("model", REQUESTS)
@pytest.mark.parametrize("where", [[], "id!=a"])
def test_a_default_on_one_row_is_named_on_its_obligors_others(model, where):
    found = obligor_warnings(model, {"defaulted": True}, {}, {"obligor_id": "p"}, where=where)
    assert found == [("obligor_partly_defaulted", "high", ("b",))]


def test_a_retail_facility_may_default_alone():
    retail = {"exposure_class": "retail_other"}
    assert obligor_warnings("irb", retail | {"pd": 1}, retail) == [("obligor_partly_defaulted", "medium", ("b",))]


@pytest.mark.parametrize(("group", "is_divided"), [("G", False), ("H", True), (None, True)])
def test_an_obligor_belongs_to_one_group(group, is_divided):
    found = obligor_warnings("irb", {"group_id": "G"}, {"group_id": group}, {"obligor_id": "p"})
    assert found == [("obligor_in_several_groups", "high", ("b",))] * is_divided
