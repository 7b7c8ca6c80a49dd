"""The roles of API keys, and what each may do."""

from typing import Literal

from tailcap.core.errors import ForbiddenError

Role = Literal["reader", "quoter", "analyst", "approver", "auditor", "admin"]


def check_role(held: Role | None, *allowed: Role) -> None:
    """Raise ForbiddenError unless a key may act in one of the roles. All but a quoter may read, and an admin does all.

    `held` is None in a service without keys, whose callers are admins.
    """
    if held not in (*allowed, "admin", None) and (held == "quoter" or "reader" not in allowed):
        raise ForbiddenError.of("wrong_role", f"This needs the role {' or '.join(allowed)}, but the key's is {held}.")
