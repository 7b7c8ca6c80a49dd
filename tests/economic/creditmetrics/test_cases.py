"""The reference cases. Each says in its note where its figures come from."""

import pytest

from tests.support import cases, check_case


@cases("*/creditmetrics-*")
def test_case(case):
    check_case(case)


@cases("*/creditmetrics-*")
def test_case_under_auto(case):
    if case["request"].get("method") == "asymptotic":
        pytest.skip("its figures are those of the approximation")
    check_case(case | {"request": case["request"] | {"method": "auto"}})
