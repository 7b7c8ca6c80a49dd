"""What spans models: stress tests, comparison, and the bridge between two runs."""

from tailcap.analysis.plugin import PLUGIN

__all__ = ["PLUGIN"]
