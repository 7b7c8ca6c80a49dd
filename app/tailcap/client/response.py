"""The base of the client's typed responses."""

from pydantic import BaseModel


class ResponseModel(BaseModel, extra="allow", defer_build=True, serialize_by_alias=True):
    """A response of the service. Fields that a newer service adds can be read as attributes too."""
