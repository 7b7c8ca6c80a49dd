"""API keys. Only a hash of each is stored."""

import hashlib
import re
import secrets
from dataclasses import dataclass

from sqlalchemy import Connection, func, update

from tailcap.core.errors import InputError
from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.database import Now
from tailcap.store.records import ConflictError, Record, upsert
from tailcap.store.roles import Role
from tailcap.store.tables import keys


@dataclass(frozen=True)
class KeyRecord(Record):
    """An API key, known by its hash."""

    table = keys

    name: str
    role: Role
    hash: str
    created_at: float
    revoked_at: float | None


def hash_key(key: str) -> str:
    """Return the stored form of a key. A key is 256 random bits, so it needs neither a salt nor a slow hash."""
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(connection: Connection, caller: audit.Caller, name: str, role: Role) -> str:
    """Store a new key and return its secret. A name is never reused."""
    if not re.fullmatch(r"\w[\w.@-]{0,99}", name):
        raise InputError.of("invalid_parameter", "A key's name has up to 100 letters, digits and _ . @ -", value=name)
    key = f"tc_{secrets.token_urlsafe(32)}"
    new = upsert(connection, keys).values(name=name, role=role, hash=hash_key(key), created_at=Now())
    if connection.execute(new.on_conflict_do_nothing().returning(keys.c.name)).first() is None:
        raise ConflictError("A key has or had this name, and the audit trail identifies keys by name. Choose another.")
    audit.add_entry(connection, caller, "create_key", name, role)
    return key


def revoke_key(connection: Connection, caller: audit.Caller, name: str) -> None:
    """Revoke a key, or raise NotFoundError."""
    revoked = update(keys).where(keys.c.name == name).values(revoked_at=func.coalesce(keys.c.revoked_at, Now()))
    if not connection.execute(revoked).rowcount:
        not_found("key", name)
    audit.add_entry(connection, caller, "revoke_key", name)


def list_keys(connection: Connection) -> list[KeyRecord]:
    """Return all keys. Revoked ones are included, because a service that ever had a key always requires one."""
    return KeyRecord.find(connection, KeyRecord.select().order_by(keys.c.name))
