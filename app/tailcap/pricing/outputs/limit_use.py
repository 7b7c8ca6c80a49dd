"""Lists how much of a policy's limits is used."""

from collections.abc import Mapping
from typing import Any

from tailcap.core.calculation import PolicyMode
from tailcap.core.context import Context
from tailcap.core.errors import InputError, join_names
from tailcap.pricing.applications import resolve_policy
from tailcap.pricing.limits.checks import PolicyLimits
from tailcap.pricing.policies import apply_policy, find_policy_version
from tailcap.pricing.schemas.limits import LimitUse
from tailcap.pricing.schemas.quotes import LimitUseReply
from tailcap.pricing.schemas.requests import LimitUseRequest


def apply_policy_of_limits(request: Mapping[str, Any], context: Context, mode: PolicyMode) -> dict[str, Any]:
    """Apply a policy, which need not have the fields that only a price needs."""
    fields = {
        name: value for name, value in apply_policy(request, context, mode).items() if name not in ("keep", "periods")
    }
    unneeded: dict[str, Any] = {"hurdle_rate": 0} | ({} if fields.get("funding_curve") else {"funding_rate": 0})
    if fields.get("rwa") or all(each.get("measure", "ead") == "ead" for each in fields.get("limits", ())):
        unneeded["capital"] = {"regime": "crr3"}
    return unneeded | {name: value for name, value in fields.items() if value is not None}


def list_limit_use(request: LimitUseRequest, context: Context) -> LimitUseReply:
    """Return each limit's keys with the highest use, or one limit's, or one key's."""
    if not (wanted := tuple(each for each in request.limits if request.name in (None, each.name))) and request.name:
        remedy = f"Its limits are: {join_names(each.name for each in request.limits)}."
        raise InputError.of(
            "unknown_limit", "The policy has no such limit.", parameter="name", value=request.name, remedy=remedy
        )
    limits = PolicyLimits(resolve_policy(request.model_copy(update={"limits": wanted}), context), context)
    items, left_out, live = [], dict[str, int](), limits.live
    for usage in limits.usages:
        if request.key is None:
            keys, count = usage.list_keys(request.limit)
            left_out |= {usage.limit.name: count - len(keys)} if count > len(keys) else {}
        else:
            by = usage.limit.by
            keys = [live.keys(by).to_key(request.key)] if by and live.has_value(by, request.key) else []
        items += [{name: figures[name] for name in LimitUse.model_fields} for figures in map(usage.describe, keys)]
    if request.key is not None and not items:
        context.diagnostics.warn("limit_key_new", "No exposure or booking has this key in the column of a limit.")
    source = {"portfolio_id": live.id, "as_of": live.terms.as_of, "currency": live.terms.currency}
    figures = {"bookings": len(live.bookings.loans), "items": items, "left_out": left_out}
    return LimitUseReply.model_validate({"policy": find_policy_version(context), **source, **figures})
