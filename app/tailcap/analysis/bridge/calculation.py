"""The bridge as a calculation."""

from tailcap.analysis.bridge.cr8 import CR8
from tailcap.analysis.bridge.plan import MOST_RUNS, plan
from tailcap.analysis.bridge.schemas import BridgeParameters, BridgeResult
from tailcap.analysis.bridge.summary import bridge
from tailcap.core.calculation import Calculation

_SECONDS_A_POSITION = 5e-6

BRIDGE = Calculation(
    name="bridge",
    title="Bridge between two runs",
    summary="Why a figure moved between two runs, by cause",
    subject=None,
    parameters=BridgeParameters,
    result=BridgeResult,
    prepare=plan,
    compute=bridge,
    cost=lambda way: MOST_RUNS * max(way.earlier.cost, way.later.cost) + way.matching.keys.height * _SECONDS_A_POSITION,
    templates=(CR8,),
    example={"from_run_id": "the earlier run's id", "to_run_id": "the later run's id", "group_by": ["sector"]},
)
