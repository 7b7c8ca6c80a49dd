import pytest

from tailcap.instruments import PLUGIN
from tests.support import run_query

EXAMPLES = {query.name.removeprefix("instruments/"): query.example for query in PLUGIN.queries}


def high_warnings(name, **changes):
    warnings = run_query(f"instruments/{name}", {**EXAMPLES[name], **changes})["warnings"]
    return [(each["code"], each["message"]) for each in warnings if each["severity"] == "high"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_ordinary_request_gets_no_warning(name):
    assert not high_warnings(name)


@pytest.mark.parametrize(
    ("name", "field", "value", "code"),
    [
        ("merton", "rate", 1.5, "may_be_percent"),
        ("merton", "rate", -0.4, "may_be_percent"),
        ("black-cox", "asset_volatility", 8, "may_be_percent"),
        ("kmv", "drift", 2, "may_be_percent"),
        ("hazard", "spread", 1.2, "may_be_percent"),
        ("jarrow-turnbull", "coupon", 0.75, "may_be_percent"),
        ("bootstrap", "par_yields", [0.02, 0.08, 0.15, 0.2], "may_be_percent"),
        ("basket", "hazards", [1, 2], "may_be_percent"),
        ("kmv", "shares", 1000, "parameters_not_used"),
        ("jarrow-turnbull", "segment", "A", "parameters_not_used"),
        ("bootstrap", "clean_prices", True, "parameters_not_used"),
        ("bond", "maturity", 2.0027, "coupon_due_now"),
    ],
)
def test_a_doubtful_field_is_named(name, field, value, code):
    ((found, message),) = high_warnings(name, **{field: value})
    assert found == code
    assert field in message
