"""Every parameter of every route's example, changed in turn, changes its figures or is named in a warning or an error.

An example is small, so most of its optional parameters have nothing to act on. Each must then say so.
"""

from datetime import date
from types import UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import pytest
from pydantic import BaseModel

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.core.errors import InputError
from tailcap.core.schema import RunReference
from tailcap.core.sources import MemorySources
from tests.every_input.support import reports, respond
from tests.support import FILED_BANK, run

ROUTES = CALCULATIONS | QUERIES
EXAMPLES = {name: dict(each.example) for name, each in ROUTES.items()}
MATRIX = {
    "ratings": ["A", "BBB", "BB", "D"],
    "rows": [[0.9, 0.05, 0.04, 0.01], [0.05, 0.85, 0.07, 0.03], [0, 0.1, 0.8, 0.1]],
}
VALUES = {
    "rating_scale": [{"A": 0.001, "BBB": 0.01, "BB": 0.05, "B": 0.1}],
    "lgd_table": [{"lgd": {"senior": 0.1}}],
    "transition_matrix": [MATRIX],
}


def standing(needed, *names, under=""):
    """Exempt rules that a bank sets once for all its runs. One that meets no row has been applied, and is no fault."""
    return {f"{under}{name}": f"The example has no {needed}." for name in names}


def basel_rules(under="", *, acting=()):
    rules = {
        "collateral_method": "collateral that the two methods treat differently",
        "phase_in": "weight that is being phased in",
        "options.cap_without_variation_margin": "netting set whose cap binds",
        "options.erba_first": "tranche",
        "options.discounted_sovereign_collateral": "sovereign bond as collateral",
        "options.floor_cap": "output floor that adds over 25%",
        "options.floor_mortgage_relief": "home loan under the output floor",
        "options.high_quality_object_finance": "object finance",
        "options.low_property_losses": "standardised loan that depends on rents",
        "options.measured_foundation_maturity": "foundation row with a maturity",
        "options.public_sector_equivalence": "public body outside the EEA",
        "options.simple_repo_weights": "repo",
    }
    return {f"{under}{name}": f"The example has no {needed}." for name, needed in rules.items() if name not in acting}


_OWN_FUNDS_ONLY = "It bears on own funds, which are not among this route's figures."
_QUOTE = {
    **basel_rules("capital."),
    **standing("date", "as_of"),
    **standing("amount near a threshold in euros", "eur_rate"),
    **standing("collateral", "net_collateral"),
    "keep": "It stores the quote.",
}
_LGD_ROLES = ("balance_at_cure", "cost", "loss", "maturity", "pd", "price", "recovery", "spread")
EXEMPT = {
    "irb": basel_rules(),
    "standardised": basel_rules(acting=["collateral_method"]),
    "basel": basel_rules(acting=["phase_in", "options.floor_mortgage_relief"]),
    "counterparty": {
        **basel_rules(),
        **standing("date or rule that is phased in", "as_of"),
        **standing("amount near a threshold in euros", "eur_rate"),
    },
    "large-exposures": basel_rules() | {"own_funds.tier2": "The limits are shares of Tier 1."},
    "creditmetrics": standing("matrix that needs repair", "repair_correlation"),
    "creditriskplus": standing("loss between two multiples of the loss unit", "banding"),
    "raroc": {
        **basel_rules("capital."),
        **standing("collateral", "net_collateral"),
        **standing("row without pd, and no year but the first", "transition_matrix"),
    },
    "estimation/migration": {
        **standing("rating after a default", "after_default"),
        **standing("withdrawn rating", "withdrawn", "withdrawn_ratings"),
    },
    "estimation/survival": standing("prepaid loan", "prepaid_values"),
    "estimation/scorecard": {
        **standing("variable that reaches this limit", "max_bins", "max_correlation", "max_variables", "min_bin_share"),
        **standing("special code", "special_values"),
    },
    "estimation/lgd": {
        **standing("LGD outside 0 to 1", "bounded"),
        **standing("open case", "min_open_months", "observed_until", "open_cases"),
        **{f"columns.{role}": "The only header that can be tried is id, which is read anyway." for role in _LGD_ROLES},
    },
    "estimation/ccf": {
        **standing("factor above the cap", "cap"),
        **standing("balance on another day than the reference date", "tolerance_days"),
    },
    "estimation/macro": standing("default rate of 0", "zero_rate"),
    "impairment": {
        **standing("obligor with two rows", "staging.by_obligor"),
        **standing("arrears between the default and a value that is accepted", "staging.stage_2_days"),
        **standing("arrears between the default and a value that is accepted", "staging.stage_3_days"),
    },
    "bridge": standing("row that another key would match otherwise", "match_on"),
    "filings": {"accounting": "It is a cell of C 00.01, and the result only counts the cells."},
    "comparison": {
        **basel_rules("irb."),
        **standing("matrix that needs repair", "creditmetrics.repair_correlation"),
        **standing("equity", "solvency2.symmetric_adjustment"),
        **standing("holding that the two regimes charge differently", "solvency_regime"),
        **standing("premium", "prior_life_premium", "prior_non_life_premium", under="solvency2.operational."),
        "irb.general_provisions": _OWN_FUNDS_ONLY,
    },
    "stress": {
        **basel_rules("parameters."),
        **standing("weight that rests on a rating", "ratings_follow_pd"),
        "parameters.general_provisions": _OWN_FUNDS_ONLY,
    },
    "pricing": _QUOTE,
    "pricing/batch": _QUOTE | standing("invalid loan", "skip_invalid") | {"reference": "It names a kept batch."},
}
"""By route, the parameters that change no figure of its example and get no warning, each with the reason."""


def trial_values(annotation):
    """Return a few values of a type. A schema gives none: its own fields are changed in turn."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return trial_values(arguments[0])
    if origin in (Union, UnionType):
        return [value for each in arguments for value in trial_values(each)]
    if origin is Literal:
        return list(arguments)
    if origin is tuple:
        return [[value] for value in trial_values(arguments[0])]
    if origin is dict:
        return [{"other": value} for value in trial_values(arguments[1])]
    by_type = {
        bool: [True, False],
        int: [2, 7, 300],
        float: [0.03, 0.6, 0.95, 4.0, 1e5, -1e5],
        str: ["id", "other"],
        date: ["2021-06-30", "2031-06-30"],
    }
    return by_type.get(annotation, [])


def nested_schema(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return None if annotation is RunReference else annotation
    members = get_args(annotation) if get_origin(annotation) in (Annotated, Union, UnionType) else ()
    return next(filter(None, map(nested_schema, members)), None)


def variations(schema, request, path=()):
    """Yield the path of each parameter, with the requests in which it has other values."""
    for name, field in schema.model_fields.items():
        now, inner = request.get(name, field.default), nested_schema(field.annotation)
        values = VALUES.get(name) or trial_values(field.annotation)
        if values or inner is None:
            yield (*path, name), [request | {name: value} for value in values if value != now]
        if inner is not None and name not in VALUES and isinstance(part := request.get(name, {}), dict):
            for at, changed in variations(inner, part, (*path, name)):
                yield at, [request | {name: each} for each in changed]


def example_with_runs(name, sources):
    request = EXAMPLES[name]
    if name == "creditmetrics/what-if":
        return request | {"run_id": run("creditmetrics", example_with_runs("creditmetrics", sources), sources).id}
    if name == "creditmetrics":  # `auto` would choose the exact method, which has every precision
        request = request | {"method": "simulation"}
    if name == "filings":
        return request | {"run_id": run("basel", FILED_BANK, sources).id}
    if name == "bridge":
        earlier = EXAMPLES["irb"]
        later = earlier | {"exposures": [row | {"pd": 2 * row["pd"]} for row in earlier["exposures"]]}
        return {"from_run_id": run("irb", earlier, sources).id, "to_run_id": run("irb", later, sources).id}
    return request | {"scenarios": 1000} if name in ("creditmetrics", "comparison") else request


def silent_parameters(name):
    sources = MemorySources()
    request, route = example_with_runs(name, sources), ROUTES[name]
    figures, warnings = respond(name, request, sources)
    silent = set()
    for path, requests in variations(route.parameters if name in CALCULATIONS else route.request, request):
        accepted = False
        for changed in requests:
            try:
                found, notices = respond(name, changed, sources)
            except InputError:
                continue
            if accepted := found == figures and not any(reports(notices, each, warnings) for each in path):
                continue
            break
        if accepted:
            silent.add(".".join(path))
    return silent


@pytest.mark.parametrize("name", ROUTES)
def test_each_parameter_changes_a_figure_or_is_reported(name):
    assert silent_parameters(name) == set(EXEMPT.get(name, ()))
