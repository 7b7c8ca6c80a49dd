"""Declares the Basel calculations to the service."""

import polars as pl

from tailcap.core.calculation import Plugin, is_named
from tailcap.core.measures import MeasureSpec, RatioSpec
from tailcap.core.units import column_units
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.portfolio.model import PortfolioModel
from tailcap.portfolio.protection_table import PROTECTIONS
from tailcap.regulatory.basel import schemas
from tailcap.regulatory.basel.inputs import validation
from tailcap.regulatory.basel.inputs.linked_tables import CASH_FLOWS
from tailcap.regulatory.basel.outputs.results import compute_basel, compute_irb, compute_standardised
from tailcap.regulatory.basel.outputs.returns import corep, pillar3
from tailcap.regulatory.basel.rules import REGIMES
from tailcap.regulatory.basel.stress import BaselStress

_MEASURES = (
    MeasureSpec("rwa"),
    MeasureSpec("capital", role="capital"),
    MeasureSpec("ead"),
    MeasureSpec("expected_loss", role="loss"),
)
_RATIOS = (RatioSpec("risk_weight", "rwa", "ead"),)
_IRB_RWA = MeasureSpec(
    "irb_rwa",
    # The pattern matches nothing in a stored run that lacks the column, whose rows then count whole.
    rows=pl.coalesce(pl.col("^irb_rwa$"), pl.col("rwa") * (pl.col("approach") != "standardised")),
    only_in_rows=True,
)
_BANK_MEASURES = (  # the rows' own `rwa` is before the output floor
    MeasureSpec("rwa", rows=pl.col("floored_rwa")),
    MeasureSpec("capital", rows=CAPITAL_RATIO * pl.col("floored_rwa"), role="capital"),
    *_MEASURES[2:],
    _IRB_RWA,
)
_OUTPUT_TABLES = {
    "rows": column_units(
        amount="drawn undrawn provisions ead unmitigated_rwa rwa expected_loss capital standardised_ead "
        "standardised_rwa floored_rwa irb_rwa",
        fraction="ccf_given ccf pd_given pd lgd_given lgd_floor lgd elbe correlation k loan_to_value risk_weight",
        number="maturity_given maturity maturity_adjustment scaling sme_factor infrastructure_factor",
        count="credit_quality_step",
    ),
    "parts": column_units(amount="ead rwa expected_loss", fraction="share pd lgd risk_weight", number="maturity"),
    "protections": column_units(
        amount="amount used covered", fraction="haircut currency_haircut", number="maturity_factor"
    ),
}
_RUN_PARAMETERS = {"provisions": is_named("impairment"), "previous": is_named("basel")}
_DATA_PARAMETERS = ("provisions", "general_provisions", "other_risks", "usd_rate", "previous", "own_funds")

_LOAN = {"id": "loan", "exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "lgd": 0.45, "maturity": 3}
_LINE = {
    "id": "line",
    "exposure_class": "corporate",
    "approach": "foundation",
    "drawn": 600_000,
    "undrawn": 400_000,
    "facility": "commitment",
    "pd": 0.004,
    "turnover": 20e6,
    "collateral_type": "cash",
    "collateral_value": 250_000,
}
_HOME = {
    "id": "home",
    "exposure_class": "retail_mortgage",
    "ead": 300_000,
    "pd": 0.005,
    "lgd": 0.12,
    "property_value": 400_000,
}
_BOND = {"id": "bond", "exposure_class": "institution", "approach": "standardised", "ead": 500_000, "rating": "A"}

IRB = PortfolioModel(
    name="irb",
    title="Basel IRB",
    summary="RWA and expected loss under the IRB approaches",
    parameters=schemas.IrbParameters,
    result=schemas.IrbResult,
    prepare=validation.prepare_irb,
    compute=compute_irb,
    cost=validation.BaselInputs.estimate_seconds,
    measures=(*_MEASURES, _IRB_RWA),
    ratios=_RATIOS,
    run_parameters=_RUN_PARAMETERS,
    output_tables=_OUTPUT_TABLES,
    input_tables=(PROTECTIONS, CASH_FLOWS),
    data_parameters=_DATA_PARAMETERS,
    stress=BaselStress(),
    example={"regime": "crr3", "exposures": [_LOAN, _LINE, _HOME]},
    templates=(corep.C08_01, corep.C08_03, pillar3.CR6),
)
STANDARDISED = PortfolioModel(
    name="standardised",
    title="Basel standardised",
    summary="RWA under the standardised approach",
    parameters=schemas.StandardisedParameters,
    result=schemas.StandardisedResult,
    prepare=validation.prepare_standardised,
    compute=compute_standardised,
    cost=validation.BaselInputs.estimate_seconds,
    measures=_MEASURES,
    ratios=_RATIOS,
    run_parameters=_RUN_PARAMETERS,
    output_tables=_OUTPUT_TABLES,
    input_tables=(PROTECTIONS,),
    data_parameters=_DATA_PARAMETERS,
    stress=BaselStress(reads_pd=False),
    example={"regime": "crr3", "exposures": [_LOAN, _LINE, _HOME, _BOND]},
    templates=(corep.C07, pillar3.CR4, pillar3.CR5),
)
BASEL = PortfolioModel(
    name="basel",
    title="Basel capital ratios",
    summary="The whole bank, with the output floor and the capital ratios",
    parameters=schemas.BaselParameters,
    result=schemas.BaselResult,
    prepare=validation.prepare_basel,
    compute=compute_basel,
    cost=validation.BaselInputs.estimate_seconds,
    measures=_BANK_MEASURES,
    ratios=_RATIOS,
    run_parameters=_RUN_PARAMETERS,
    output_tables=_OUTPUT_TABLES | {"regimes": column_units(amount=" ".join(f"rwa_{name}" for name in REGIMES))},
    input_tables=(PROTECTIONS, CASH_FLOWS),
    data_parameters=_DATA_PARAMETERS,
    stress=BaselStress(),
    example={
        "regime": ["crr3", "crr"],
        "as_of": "2026-12-31",
        "exposures": [_LOAN, _LINE, _HOME, _BOND],
        "own_funds": {"cet1": 220_000, "tier2": 40_000},
        "other_risks": {"operational": 150_000},
    },
    templates=(corep.C07, corep.C08_01, corep.C08_03, pillar3.OV1, pillar3.CR4, pillar3.CR5, pillar3.CR6),
)

PLUGIN = Plugin(title="Basel", calculations=(IRB, STANDARDISED, BASEL), rules=REGIMES)
