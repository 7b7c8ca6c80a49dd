"""Routes for built-in reference data: the exposure columns and the regulatory rules."""

from fastapi import Response
from pydantic import JsonValue

from tailcap.api.context import json_response
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page
from tailcap.catalogue import RULES
from tailcap.core.errors import NotFoundError
from tailcap.core.schema import Name
from tailcap.portfolio.dictionary import ColumnEntry, column_dictionary

router = create_router("Reference")


class RuleTable(ApiResponse):
    """The regulatory parameters of one regime."""

    regime: str
    rules: dict[str, JsonValue]
    """The regime's parameters. Each number is given as `{value, source, trust}`."""


@router.get("/v1/columns", response_model=Page[ColumnEntry])
@requires("reader")
def list_columns() -> Response:
    """List every column of the exposure table."""
    return json_response({"items": column_dictionary(), "next": None})


@router.get("/v1/rules/{regime}", response_model=RuleTable)
@requires("reader")
def get_rules(regime: Name) -> Response:
    """Return the parameters that calculations use under a Basel or Solvency II regime."""
    if regime not in RULES:
        raise NotFoundError.of("not_found", "Unknown regime.", value=regime, remedy=f"Use one of: {', '.join(RULES)}.")
    return json_response({"regime": regime, "rules": RULES[regime]})
