"""Declares the analyses."""

from tailcap.analysis.bridge.plugin import BRIDGE
from tailcap.analysis.comparison.plugin import COMPARISON
from tailcap.analysis.stress.plugin import STRESS
from tailcap.core.calculation import Plugin

PLUGIN = Plugin(title="Analysis", calculations=(BRIDGE, COMPARISON, STRESS))
