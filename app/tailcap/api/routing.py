"""What every route does around its own work: it checks the role and the query, resolves a label, and sets an ETag."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from tailcap.api.access import needs_key
from tailcap.api.context import get_service
from tailcap.api.etags import ReadState, read_run_state, read_upload_state, respond_conditionally
from tailcap.core.calculation import AnyCalculation
from tailcap.core.errors import InputError, Problem, truncate_for_message
from tailcap.runs.labels import LabelResolver
from tailcap.store.roles import Role, check_role

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_STATES: dict[str, ReadState] = {
    "runs": read_run_state,
    "portfolios": partial(read_upload_state, "portfolio"),
    "datasets": partial(read_upload_state, "dataset"),
}


def requires(*roles: Role, state: ReadState | None = None) -> Callable[[Endpoint], Endpoint]:
    """Declare the roles of which a route needs one. `state` lets a GET give its 304 without building the response."""

    def declare(endpoint: Endpoint) -> Endpoint:
        vars(endpoint).update(roles=roles, state=state)
        return endpoint

    return declare


class StrictRoute(APIRoute):
    """A route with a declared role. It rejects unknown query parameters, since a misspelt one could change a figure."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if needs_key(path):
            role, *others = vars(endpoint)["roles"]
            declared = {"x-role": role} | ({"x-other-roles": others} if others else {})
            options["openapi_extra"] = (options.get("openapi_extra") or {}) | declared
        super().__init__(path, endpoint, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Return the handler, with the checks before it."""
        handler, roles = super().get_route_handler(), vars(self.endpoint).get("roles")
        known = [each.alias for part in (self.dependant, *self.dependant.dependencies) for each in part.query_params]
        remedy = f"This route takes: {', '.join(known)}." if known else None
        collection = self.path.partition("/{id}")[0].rpartition("/")[2] if "/{id}" in self.path else ""
        read_state = vars(self.endpoint).get("state") or _STATES.get(collection)

        async def strict(request: Request) -> Response:
            if roles is not None:
                check_role(request.scope["state"].get("role"), *roles)
            unknown = request.scope["query_string"] and [name for name in request.query_params if name not in known]
            if unknown:
                problem = partial(Problem, code="unknown_parameter", message="Unknown query parameter.", remedy=remedy)
                raise InputError([problem(parameter=truncate_for_message(name)) for name in unknown[:20]])
            if collection in ("runs", "portfolios") and request.path_params["id"].startswith("@"):
                request.path_params["id"] = await to_thread.run_sync(self._resolve_label, request, collection)
            if request.method == "GET" and self.path.startswith("/v1"):
                return await respond_conditionally(request, handler, read_state)
            return await handler(request)

        return strict

    def _resolve_label(self, request: Request, collection: str) -> str:
        """Return the id that the label in the path stands for. A run fits if it has what the path's end names."""
        resolver, given = LabelResolver(get_service(request).database), request.path_params["id"]
        wanted = request.path_params.get("name", self.path.rpartition("/")[2]).lower()

        def fits(model: AnyCalculation) -> bool:
            named = [
                *model.output_tables,
                *(each.name for each in model.templates),
                *(each.name for each in model.queries),
            ]
            return wanted in map(str.lower, named)

        return resolver.portfolio_id(given) if collection == "portfolios" else resolver.run_id(given, fits)


def create_router(tag: str | None = None) -> APIRouter:
    """Return a router of strict routes under an OpenAPI tag."""
    return APIRouter(route_class=StrictRoute, tags=[tag] if tag else None)
