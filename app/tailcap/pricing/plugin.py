"""Declares the pricing calculation and queries."""

from tailcap.core.calculation import Calculation, Plugin, Query
from tailcap.core.measures import MeasureSpec, RatioSpec
from tailcap.core.units import column_units
from tailcap.portfolio.model import has_capital, has_marginal_capital, has_rwa
from tailcap.pricing.groups import batch_cost, quote_cost
from tailcap.pricing.inputs import cost, prepare
from tailcap.pricing.margins import RISK_MARGIN
from tailcap.pricing.merton import MERTON_LOAN
from tailcap.pricing.outputs.limit_use import apply_policy_of_limits, list_limit_use
from tailcap.pricing.outputs.quotes import quote_batch, quote_loan
from tailcap.pricing.outputs.raroc import compute
from tailcap.pricing.policies import PRICING_POLICY, apply_policy
from tailcap.pricing.schemas.quotes import BatchQuoteReply, LimitUseReply, QuoteReply
from tailcap.pricing.schemas.raroc import RarocParameters, RarocResult
from tailcap.pricing.schemas.requests import BatchQuoteRequest, LimitUseRequest, QuoteRequest

_POLICY = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "capital": {"regime": "crr3"}}
_RAROC_SUMS = ("economic_profit", "profit", "capital", "capital_years", "interest", "expected_loss", "ead")

RAROC = Calculation(
    name="raroc",
    title="RAROC of a portfolio",
    summary="RAROC and economic profit for every loan of a portfolio",
    subject="portfolio",
    parameters=RarocParameters,
    result=RarocResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    measures=tuple(map(MeasureSpec, _RAROC_SUMS)),
    ratios=(RatioSpec("raroc", "profit", "capital_years"),),
    run_parameters={"capital": has_capital},
    output_tables={
        "rows": column_units(
            amount="ead capital interest fees funding expected_loss operating_cost capital_income profit "
            "capital_years economic_profit",
            fraction="pd lgd interest_rate raroc required_rate",
        )
    },
    example={
        "exposures": [
            {"exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "lgd": 0.45, "maturity": 5, "interest_rate": 0.05},
            {"exposure_class": "corporate", "ead": 4e5, "pd": 0.04, "lgd": 0.45, "maturity": 2, "interest_rate": 0.055},
        ],
        **_POLICY,
    },
)

_LOAN = {"exposure_class": "corporate", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "maturity": 5}
_RUNS_OF_QUOTES = {"capital": has_marginal_capital, "rwa": has_rwa}
QUOTE = Query(
    name="pricing",
    title="Loan quote",
    summary="The rate that a loan needs, and the RAROC of an offered rate",
    request=QuoteRequest,
    response=QuoteReply,
    respond=quote_loan,
    cost=quote_cost,
    apply_policy=apply_policy,
    run_parameters=_RUNS_OF_QUOTES,
    example={"exposure": _LOAN, "offered_rate": 0.05, **_POLICY},
)
BATCH = Query(
    name="pricing/batch",
    title="Several loan quotes",
    summary="Quotes for many loans",
    request=BatchQuoteRequest,
    response=BatchQuoteReply,
    respond=quote_batch,
    cost=batch_cost,
    apply_policy=apply_policy,
    run_parameters=_RUNS_OF_QUOTES,
    example={"loans": [{"exposure": _LOAN}, {"exposure": {**_LOAN, "amortisation": "annuity"}}], **_POLICY},
)
LIMIT_USE = Query(
    name="limits",
    summary="The use of a policy's limits",
    request=LimitUseRequest,
    response=LimitUseReply,
    respond=list_limit_use,
    apply_policy=apply_policy_of_limits,
    run_parameters=_RUNS_OF_QUOTES,
    example={"policy": "corporate"},
)
"""It is not among the plugin's queries, since its route is a GET."""

PLUGIN = Plugin(
    title="Pricing",
    calculations=(RAROC,),
    queries=(QUOTE, BATCH, RISK_MARGIN, MERTON_LOAN),
    assumptions=(PRICING_POLICY,),
)
