"""Saved pricing policies, and how a request that names one takes its fields."""

from collections.abc import Mapping
from typing import Any, Self, cast

from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind
from tailcap.core.calculation import PolicyMode
from tailcap.core.context import Context
from tailcap.core.errors import ForbiddenError, parse
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.instruments import check_one_of
from tailcap.pricing.schemas.policy import Capital
from tailcap.pricing.schemas.quotes import PolicyVersion
from tailcap.pricing.schemas.requests import LoanApplication, QuotePolicy

_ALTERNATIVES = (("funding_rate", "funding_curve"), ("transition_matrix", "survival_curve"))
_OF_THE_APPLICATION = frozenset({*LoanApplication.model_fields, "loans", "skip_invalid", "policy"})
_LEFT_TO_THE_CALLER = frozenset({"as_of", "keep", "periods"})
"""What a caller who is bound by a policy may give, unless the policy does."""
_LIMIT_FIELDS = ("capital", "portfolio_id", "limits", "rwa")


class SavedPolicy(QuotePolicy):
    """Any fields of a quote but the loan's own. A request gives those that are needed and missing."""

    capital: Capital = Field(cast(Any, None))
    hurdle_rate: Fraction = Field(cast(Any, None))
    periods: bool = True

    @model_validator(mode="after")
    def _check_one_cost_of_funds(self) -> Self:
        check_one_of(self, "funding_rate", "funding_curve", optional=True)
        return self


class _PolicyName(Schema):
    policy: Name | None


PRICING_POLICY = AssumptionKind[SavedPolicy](
    name="pricing_policy",
    description="Any fields of a loan quote but the loan's own, and limits.",
    schema=SavedPolicy,
)


def apply_policy(request: Mapping[str, Any], context: Context, mode: PolicyMode) -> dict[str, Any]:
    """Return a request with the fields of the policy that it names. A null counts as left out."""
    name = parse(_PolicyName, {"policy": request.get("policy")}).policy
    if mode == "binding" and (name is None or "@" in name):
        message = "This key must name a policy, and gets its latest version."
        raise ForbiddenError.of("policy_needed", message, parameter="policy", value=name)
    if name is None:
        return _with_source_of_rwa(dict(request))
    name = name.partition("@")[0] if mode == "current_limits" else name
    saved = cast(dict[str, Any], context.pin(PRICING_POLICY, name, parameter="policy").value)
    given = {
        field: value for field, value in request.items() if value is not None or field not in SavedPolicy.model_fields
    }
    if mode == "binding":
        _reject_overrides(given, saved)
    elif mode == "current_limits":
        given = {field: value for field, value in given.items() if not (field in _LIMIT_FIELDS and saved.get(field))}
    replaced = {field for pair in _ALTERNATIVES if given.keys() & set(pair) for field in pair}
    taken = {field: value for field, value in saved.items() if field not in replaced and field not in given}
    context.mark_used(*taken)  # a policy serves many loans, and not each needs all of it
    return _with_source_of_rwa(taken | given)


def find_policy_version(context: Context) -> PolicyVersion | None:
    """Return the saved policy that a request has applied, if any."""
    used = next((each for each in context.assumptions if each.kind == PRICING_POLICY.name), None)
    return None if used is None else PolicyVersion(name=used.name.partition("@")[0], version=used.version)


def _reject_overrides(given: Mapping[str, Any], saved: Mapping[str, Any]) -> None:
    for field, value in given.items():
        is_free = field in _OF_THE_APPLICATION or (field in _LEFT_TO_THE_CALLER and saved.get(field) is None)
        if field in SavedPolicy.model_fields and not is_free and value != saved.get(field):
            message = "This key cannot override the policy."
            raise ForbiddenError.of("policy_is_binding", message, parameter=field, remedy="Leave it out.")


def _with_source_of_rwa(request: dict[str, Any]) -> dict[str, Any]:
    """Name the label in `capital` as `rwa`, if a limit needs that. The request is not validated yet."""
    capital, limits = request.get("capital"), request.get("limits")
    if request.get("rwa") is not None or not isinstance(capital, Mapping) or not isinstance(limits, list | tuple):
        return request
    is_needed = any(isinstance(each, Mapping) and each.get("measure") == "rwa" for each in limits)
    if not (is_needed and str(label := capital.get("run_id")).startswith("@")):
        return request
    name, *parts = str(label).split(":")
    return request | {"rwa": {"run_id": ":".join([name, *(part for part in parts if part[:1].isdigit())])}}
