"""API keys. Only a hash of each is stored."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from typing import Literal

from sqlalchemy import Connection, func, select, update

from tailcap.core.errors import InputError
from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.database import Now
from tailcap.store.rows import ConflictError, Record, upsert
from tailcap.store.tables import keys

Role = Literal["reader", "analyst", "admin"]


def hashed(key: str) -> str:
    """A key is 256 random bits, so it needs neither salt nor a slow hash."""
    return hashlib.sha256(key.encode()).hexdigest()


def create(connection: Connection, caller: audit.Caller, name: str, role: Role) -> str:
    if not re.fullmatch(r"\w[\w.@-]{0,99}", name):
        raise InputError.of("invalid_parameter", "A key's name has up to 100 letters, digits and _ . @ -", value=name)
    key = f"tc_{secrets.token_urlsafe(32)}"
    new = upsert(connection, keys).values(name=name, role=role, hash=hashed(key), created_at=Now())
    if connection.execute(new.on_conflict_do_nothing().returning(keys.c.name)).first() is None:
        raise ConflictError("A key has or had this name, and the audit trail knows keys by name. Choose another.")
    audit.record(connection, caller, "create_key", name, role)
    return key


def revoke(connection: Connection, caller: audit.Caller, name: str) -> None:
    revoked = update(keys).where(keys.c.name == name).values(revoked_at=func.coalesce(keys.c.revoked_at, Now()))
    if not connection.execute(revoked).rowcount:
        not_found("key", name)
    audit.record(connection, caller, "revoke_key", name)


def every(connection: Connection) -> Sequence[Record]:
    """Revoked keys too: a service that ever had a key never opens again."""
    return connection.execute(select(keys).order_by(keys.c.name)).mappings().all()
