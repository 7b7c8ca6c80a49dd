"""A plain loan and a plain bank, for tests to vary."""

from tests.support import run_query

LOAN = {"exposure_class": "corporate", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "maturity": 5}
BANK = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "capital": {"regime": "crr3"}}


def quote(exposure=None, sources=None, **request):
    return run_query("pricing", {"exposure": LOAN | (exposure or {})} | BANK | request, sources)


def column(response, name):
    return [period[name] for period in response["periods"]]


def codes(response):
    return {notice["code"] for notice in response["warnings"]}
