"""Webhooks and their deliveries. An event's deliveries are written in the transaction of the event itself."""

import base64
import json
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, delete, insert, select, update

from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.database import Now
from tailcap.store.records import JsonObject, Record, format_time, new_id
from tailcap.store.tables import deliveries, webhooks

EventType = Literal["run.succeeded", "run.failed", "run.cancelled", "label.proposed", "label.changed", "limit.breached"]
DeliveryStatus = Literal["pending", "delivered", "failed"]

RETRY_SECONDS = (1, 5, 30, 120, 600, 3600, 4 * 3600, 12 * 3600, 86_400, 86_400)
_KEPT_SECONDS = 30 * 86_400
_LISTED_ATTEMPTS = 50
_GONE = 410
_SUBSCRIBERS = select(webhooks.c.id, webhooks.c.events).with_for_update(read=True, key_share=True)
"""The lock makes a webhook's deletion wait, which would otherwise fail the event's transaction."""


@dataclass(frozen=True)
class WebhookRecord(Record):
    """A URL that is told of some events."""

    table = webhooks

    id: str
    url: str
    events: list[EventType]
    secret: str
    created_at: float
    created_by: str | None


@dataclass(frozen=True)
class DeliveryRecord(Record):
    """One event for one webhook, with its attempts so far."""

    table = deliveries

    id: str
    webhook_id: str
    body: str
    status: DeliveryStatus
    created_at: float
    next_attempt_at: float | None
    failures: int
    attempts: list[JsonObject]


def add_webhook(connection: Connection, caller: audit.Caller, url: str, host: str, events: Sequence[EventType]) -> str:
    """Store a webhook with a new secret, and return its id. The audit trail gets only the URL's `host`."""
    id, secret = new_id("webhook"), f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    audit.add_entry(connection, caller, "create_webhook", id, host)
    created = {"created_at": Now(), "created_by": caller.actor}
    connection.execute(insert(webhooks).values(id=id, url=url, events=list(events), secret=secret, **created))
    return id


def get_webhook(connection: Connection, id: str) -> WebhookRecord:
    """Return a webhook, or raise NotFoundError."""
    return WebhookRecord.find_one(connection, WebhookRecord.select(id=id)) or not_found("webhook", id)


def list_webhooks(connection: Connection, cursor: str | None, limit: int) -> tuple[list[WebhookRecord], str | None]:
    """Return a page of webhooks, newest first, and the cursor of the next page."""
    return WebhookRecord.find_page(connection, cursor, limit)


def delete_webhook(connection: Connection, caller: audit.Caller, id: str) -> None:
    """Delete a webhook and its deliveries, or raise NotFoundError."""
    if not connection.execute(delete(webhooks).where(webhooks.c.id == id)).rowcount:
        not_found("webhook", id)
    audit.add_entry(connection, caller, "delete", id)


def add_event(connection: Connection, event: EventType, data: JsonObject) -> None:
    """Store a pending delivery of an event for each webhook that wants it."""
    for webhook_id, wanted in connection.execute(_SUBSCRIBERS).all():
        if event in wanted:
            body = json.dumps({"type": event, "timestamp": format_time(time.time()), "data": data})
            new = {"status": "pending", "created_at": Now(), "next_attempt_at": Now(), "failures": 0, "attempts": []}
            connection.execute(
                insert(deliveries).values(id=new_id("delivery"), webhook_id=webhook_id, body=body, **new)
            )


def get_delivery(connection: Connection, webhook_id: str, id: str) -> DeliveryRecord:
    """Return one of a webhook's deliveries, or raise NotFoundError."""
    found = DeliveryRecord.find_one(connection, DeliveryRecord.select(id=id, webhook_id=webhook_id))
    return found or not_found("delivery", id)


def list_deliveries(
    connection: Connection, webhook_id: str, status: DeliveryStatus | None, cursor: str | None, limit: int
) -> tuple[list[DeliveryRecord], str | None]:
    """Return a page of a webhook's deliveries, newest first, and the cursor of the next page."""
    get_webhook(connection, webhook_id)
    return DeliveryRecord.find_page(connection, cursor, limit, webhook_id=webhook_id, status=status)


def redeliver(connection: Connection, caller: audit.Caller, webhook_id: str, id: str) -> None:
    """Make a delivery due now, with all its retries ahead of it."""
    audit.add_entry(connection, caller, "redeliver", get_delivery(connection, webhook_id, id).id)
    due = {"status": "pending", "next_attempt_at": Now(), "failures": 0}
    connection.execute(update(deliveries).where(deliveries.c.id == id).values(**due))


def find_due_webhooks(connection: Connection) -> list[WebhookRecord]:
    """Return the webhooks that have a delivery due."""
    due = select(deliveries.c.webhook_id).where(deliveries.c.next_attempt_at <= Now())
    return WebhookRecord.find(connection, WebhookRecord.select().where(webhooks.c.id.in_(due)))


def claim_delivery(connection: Connection, webhook_id: str, lease_seconds: float) -> DeliveryRecord | None:
    """Return a webhook's oldest due delivery, if any. It is due again after the lease, in case its sender dies."""
    due = select(deliveries.c.id).where(deliveries.c.webhook_id == webhook_id, deliveries.c.next_attempt_at <= Now())
    if (id := connection.scalar(due.order_by(deliveries.c.id).limit(1).with_for_update(skip_locked=True))) is None:
        return None
    connection.execute(update(deliveries).where(deliveries.c.id == id).values(next_attempt_at=Now() + lease_seconds))
    return get_delivery(connection, webhook_id, id)


def record_attempt(connection: Connection, claimed: DeliveryRecord, status: int | None, error: str | None) -> None:
    """Log an attempt with the receiver's HTTP status or an error, and end the delivery or schedule its retry.

    If it was redelivered or claimed again meanwhile, a failed attempt is only logged.
    """
    now = DeliveryRecord.find_one(connection, DeliveryRecord.select(id=claimed.id).with_for_update())
    if now is None:
        return
    attempt = {"at": format_time(time.time()), "response_status": status, "error": error}
    values: JsonObject = {"attempts": [*now.attempts, attempt][-_LISTED_ATTEMPTS:]}
    is_held = now.next_attempt_at == claimed.next_attempt_at
    if status is not None and 200 <= status < 300:
        values |= {"status": "delivered", "next_attempt_at": None}
    elif is_held and (status == _GONE or now.failures >= len(RETRY_SECONDS)):
        values |= {"status": "failed", "next_attempt_at": None}
    elif is_held:
        values |= {"failures": now.failures + 1, "next_attempt_at": Now() + RETRY_SECONDS[now.failures]}
    connection.execute(update(deliveries).where(deliveries.c.id == claimed.id).values(**values))


def delete_old_deliveries(connection: Connection) -> None:
    """Delete the deliveries that have ended and are more than 30 days old."""
    old = deliveries.c.created_at < Now() - _KEPT_SECONDS
    connection.execute(delete(deliveries).where(old, deliveries.c.next_attempt_at.is_(None)))
