"""The roles of API keys, and what each may do."""

from typing import Literal

from tailcap.core.errors import InputError

Role = Literal["reader", "analyst", "approver", "auditor", "admin"]


class ForbiddenError(InputError):
    """The caller's key may not do this."""

    status = 403


def check_role(held: Role | None, needed: Role) -> None:
    """Raise ForbiddenError unless a key may act in a role. All may read, and an admin may do everything.

    `held` is None in a service without keys, whose callers are admins.
    """
    if needed != "reader" and held not in (needed, "admin", None):
        raise ForbiddenError.of("wrong_role", f"This needs the role {needed}, but the key's is {held}.")
