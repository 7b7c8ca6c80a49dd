"""The reference cases. Each says in its note where its figures come from."""

import pytest

from tests.support import cases, check_case


@cases("*/creditmetrics-*")
def test_case(case):
    check_case(case)


@pytest.mark.system
@cases("*/creditmetrics-[!p]*")  # the figures of creditmetrics-pykhtin are those of the asymptotic method
def test_case_under_auto(case):
    check_case(case | {"request": case["request"] | {"method": "auto"}})
