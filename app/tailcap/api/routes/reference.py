"""What the service knows by itself: the columns and the regulatory rules."""

from fastapi import Response
from pydantic import JsonValue

from tailcap.api.context import json_reply, new_router
from tailcap.api.schemas import Page, Reply
from tailcap.catalogue import RULES
from tailcap.core.errors import NotFoundError
from tailcap.core.schema import Name
from tailcap.portfolio.dictionary import ColumnEntry, column_dictionary

router = new_router("Reference")


class RuleTable(Reply):
    regime: str
    rules: dict[str, JsonValue]
    """Each number stands as `{value, source, trust}`."""


@router.get("/v1/columns", response_model=Page[ColumnEntry])
def list_columns() -> Response:
    """Every column of the exposure table."""
    return json_reply({"items": column_dictionary(), "next": None})


@router.get("/v1/rules/{regime}", response_model=RuleTable)
def get_rules(regime: Name) -> Response:
    """The table that the calculations read under a Basel or Solvency II regime."""
    if regime not in RULES:
        raise NotFoundError.of(
            "not_found", "There is no such regime.", value=regime, remedy=f"The regimes are: {', '.join(RULES)}."
        )
    return json_reply({"regime": regime, "rules": RULES[regime]})
