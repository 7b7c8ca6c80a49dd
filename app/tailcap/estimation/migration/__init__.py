"""Rating transition matrices, from rating histories or from a published matrix."""

from tailcap.estimation.migration.plugin import MIGRATION

__all__ = ["MIGRATION"]
