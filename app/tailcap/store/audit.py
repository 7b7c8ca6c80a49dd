"""Who did what. An entry and its request's idempotency key are written in the transaction of the deed itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, delete, insert, select

from tailcap.core.errors import InputError
from tailcap.store.database import Now
from tailcap.store.rows import Record, matching, new_id, page, upsert
from tailcap.store.tables import audit, idempotency

Action = Literal["upload", "run", "cancel", "lock", "unlock", "delete", "expire", "save", "create_key", "revoke_key"]

_KEYS_KEPT_SECONDS = 7 * 86_400


class RepeatedRequestError(Exception):
    """A request with the same idempotency key got there first."""


@dataclass(frozen=True)
class Caller:
    actor: str | None = None
    """The name of the API key, if the service has keys."""
    request_id: str | None = None
    idempotency_key: str | None = None
    fingerprint: str = ""
    """A hash of the request, by which a repeat is told from another request with the same key."""


def record(connection: Connection, caller: Caller, action: Action, target: str, detail: str | None = None) -> None:
    remember(connection, caller, target)
    entry = {"actor": caller.actor, "action": action, "target": target, "detail": detail}
    connection.execute(insert(audit).values(id=new_id("event"), at=Now(), request_id=caller.request_id, **entry))


def entries(
    connection: Connection, *, actor: str | None, target: str | None, cursor: str | None, limit: int
) -> tuple[Sequence[Record], str | None]:
    query = select(audit).where(*matching((audit.c.actor, actor), (audit.c.target, target)))
    return page(connection, query, audit.c.id, cursor, limit)


def remember(connection: Connection, caller: Caller, target: str) -> None:
    if caller.idempotency_key is None:
        return
    entry = {"actor": caller.actor or "", "key": caller.idempotency_key, "fingerprint": caller.fingerprint}
    first = upsert(connection, idempotency).values(target=target, created_at=Now(), **entry).on_conflict_do_nothing()
    if connection.execute(first.returning(idempotency.c.key)).first() is None:
        raise RepeatedRequestError


def remembered(connection: Connection, caller: Caller) -> str | None:
    """What an earlier request with this key made, if there was one."""
    own = (idempotency.c.actor == (caller.actor or ""), idempotency.c.key == caller.idempotency_key)
    found = connection.execute(select(idempotency.c.fingerprint, idempotency.c.target).where(*own)).first()
    if found is not None and found.fingerprint != caller.fingerprint:
        message = "This key was used for another request."
        raise InputError.of("key_reused", message, parameter="Idempotency-Key", remedy="Give each request its own key.")
    return None if found is None else str(found.target)


def forget_old_keys(connection: Connection) -> None:
    connection.execute(delete(idempotency).where(idempotency.c.created_at < Now() - _KEYS_KEPT_SECONDS))
