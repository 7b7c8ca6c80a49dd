"""The path under which the tests of some models import the helpers of `tests.ingest.uploads`."""

from tests.ingest.uploads import dataset, upload

__all__ = ["dataset", "upload"]
