"""The base of Tailcap's errors. It imports nothing, so that the client and the library can share it."""


class TailcapError(Exception):
    """The base of every error that the client and `tailcap.models` raise for bad input or a failed request."""
