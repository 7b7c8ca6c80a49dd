"""Declares the bridge."""

from tailcap.analysis.bridge.cr8 import CR8
from tailcap.analysis.bridge.inputs import IRB_RWA, prepare_bridge
from tailcap.analysis.bridge.outputs import CAUSES, compute_bridge
from tailcap.analysis.bridge.schemas import BridgeParameters, BridgeResult
from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units

_SECONDS_PER_POSITION = 5e-6
_UNITS = column_units(amount=" ".join(("from", *CAUSES, "model_updates", "to")))

BRIDGE = Calculation(
    name="bridge",
    title="Bridge between two runs",
    summary="Why a figure moved between two runs, by cause",
    subject=None,
    parameters=BridgeParameters,
    result=BridgeResult,
    prepare=prepare_bridge,
    compute=compute_bridge,
    cost=lambda inputs: (
        inputs.max_model_runs * max(inputs.earlier.cost, inputs.later.cost)
        + inputs.matching.keys.height * _SECONDS_PER_POSITION
    ),
    output_tables={"rows": _UNITS, IRB_RWA: _UNITS},
    templates=(CR8,),
    example={"from_run_id": "the earlier run's id", "to_run_id": "the later run's id", "group_by": ["sector"]},
)
