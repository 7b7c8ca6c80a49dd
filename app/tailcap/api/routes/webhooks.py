"""Routes for webhooks and their delivery log."""

import json
from datetime import datetime
from functools import partial
from typing import Any

from fastapi import Request, Response
from pydantic import Field

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import PageSize, get_caller, get_service, json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import json_body
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page, Row, to_document, to_page
from tailcap.core.errors import parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.runs.notifications import check_url
from tailcap.runs.service import Service
from tailcap.store import webhooks

router = create_router("Webhooks")


class WebhookRequest(Schema):
    """A URL to tell of some events."""

    url: Note
    """Its host must be in `TAILCAP_WEBHOOK_HOSTS`."""
    events: tuple[webhooks.EventType, ...] = Field(min_length=1, max_length=20)


class Webhook(ApiResponse):
    """A webhook, without its secret."""

    id: str
    url: str
    events: list[webhooks.EventType]
    created_at: datetime
    created_by: str | None


class NewWebhook(Webhook):
    """A webhook that was just created."""

    secret: str
    """Verifies the signatures. No other response has it."""


class DeliveryAttempt(ApiResponse):
    """One attempt to deliver an event."""

    at: datetime
    response_status: int | None
    error: str | None
    """Why there was no response."""


class Delivery(ApiResponse):
    """One event for one webhook. Its `id` is the header `webhook-id` of every attempt."""

    id: str
    type: webhooks.EventType
    data: Row
    status: webhooks.DeliveryStatus
    created_at: datetime
    next_attempt_at: datetime | None
    attempts: list[DeliveryAttempt]


@router.post(
    "/v1/webhooks",
    status_code=201,
    response_model=NewWebhook,
    openapi_extra=json_body(WebhookRequest, {"url": "https://reporting.example/hook", "events": ["label.changed"]}),
)
@requires("admin")
async def create_webhook(request: Request) -> Response:
    """Create a webhook. It gets the events that happen from now on."""
    return await dispatch(request, partial(_create, await receive_json(request)), "queries")


@router.get("/v1/webhooks", response_model=Page[Webhook])
@requires("auditor")
def list_webhooks(request: Request, cursor: Name | None = None, limit: PageSize = 100) -> Response:
    """List the webhooks, newest first."""
    with get_service(request).database.read() as connection:
        found = webhooks.list_webhooks(connection, cursor, limit)
    return json_response(to_page(found, lambda record: to_document(record, Webhook)))


@router.get("/v1/webhooks/{id}", response_model=Webhook)
@requires("auditor")
def get_webhook(request: Request, id: Name) -> Response:
    """Return a webhook."""
    with get_service(request).database.read() as connection:
        return json_response(to_document(webhooks.get_webhook(connection, id), Webhook))


@router.delete("/v1/webhooks/{id}", status_code=204)
@requires("admin")
def delete_webhook(request: Request, id: Name) -> None:
    """Delete a webhook with its deliveries, also those that are pending."""
    with get_service(request).database.write() as connection:
        webhooks.delete_webhook(connection, get_caller(request), id)


@router.get("/v1/webhooks/{id}/deliveries", response_model=Page[Delivery])
@requires("auditor")
def list_deliveries(
    request: Request,
    id: Name,
    status: webhooks.DeliveryStatus | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List a webhook's deliveries of the last 30 days, newest first."""
    with get_service(request).database.read() as connection:
        return json_response(to_page(webhooks.list_deliveries(connection, id, status, cursor, limit), _to_delivery))


@router.post("/v1/webhooks/{id}/deliveries/{delivery_id}/redeliver", response_model=Delivery)
@requires("admin")
def redeliver(request: Request, id: Name, delivery_id: Name) -> Response:
    """Send an event again now, whatever became of it, with the same `webhook-id`."""
    service, caller = get_service(request), get_caller(request)
    service.write_once(caller, lambda connection: webhooks.redeliver(connection, caller, id, delivery_id))
    with service.database.read() as connection:
        return json_response(_to_delivery(webhooks.get_delivery(connection, id, delivery_id)))


def _create(body: JsonBody, service: Service) -> Response:
    def create() -> str:
        given = parse(WebhookRequest, body.parse(service.limits))
        url, events = check_url(given.url, service.settings.webhook_hosts), list(dict.fromkeys(given.events))
        with service.database.write() as connection:
            return webhooks.add_webhook(connection, body.caller, str(url), url.netloc.decode(), events)

    id = service.run_once(body.caller, create)
    with service.database.read() as connection:
        return json_response(to_document(webhooks.get_webhook(connection, id), NewWebhook), 201, f"/v1/webhooks/{id}")


def _to_delivery(record: webhooks.DeliveryRecord) -> dict[str, Any]:
    event = json.loads(record.body)
    return to_document(record, Delivery) | {"type": event["type"], "data": event["data"]}
