"""What the analyses that span models add to the service."""

from tailcap.analysis.bridge.calculation import BRIDGE
from tailcap.analysis.comparison.calculation import COMPARISON
from tailcap.analysis.stress.calculation import STRESS
from tailcap.core.calculation import Plugin

PLUGIN = Plugin(title="Analysis", calculations=(BRIDGE, COMPARISON, STRESS))
