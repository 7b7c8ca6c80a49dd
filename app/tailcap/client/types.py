"""The types of responses. `make docs` writes this file."""

from __future__ import annotations

from datetime import date, datetime
from typing import Any

from pydantic import Field

from tailcap.client.response import ResponseModel


class AmendmentSummary(ResponseModel):
    reason: str
    changed: int
    added: int
    removed: int


class Assumption(ResponseModel):
    kind: str
    name: str
    version: int | None = None
    source: str | None = None
    value: Any


class AsymptoticParts(ResponseModel):
    one_factor: float
    multi_factor_adjustment: float
    granularity_adjustment: float


class BaselGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    credit_rwa: float


class BetaFit(ResponseModel):
    alpha: float
    alpha_interval: list[float]
    beta: float
    beta_interval: list[float]
    distance: float


class BridgeGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    from_: float = Field(..., alias="from")
    to: float
    steps: dict[str, float]


class BridgeMover(ResponseModel):
    from_: float = Field(..., alias="from")
    to: float
    steps: dict[str, float]
    key: dict[str, str | bool | int | float | None]
    change: float


class BridgePositions(ResponseModel):
    matched: int
    new: int
    gone: int


class BridgeSpan(ResponseModel):
    from_: float = Field(..., alias="from")
    to: float
    steps: dict[str, float]


class BufferResult(ResponseModel):
    conservation: float
    countercyclical: float
    systemic: float
    combined: float
    available: float | None
    retained_share: float | None


class Calibration(ResponseModel):
    sector_variances: dict[str, float]
    sector_covariance: float
    systematic_standard_deviation: float


class CalibrationBucket(ResponseModel):
    label: str
    obligors: int
    defaults: int
    pd: float
    default_rate: float
    default_rate_interval: list[float]
    binomial_p_value: float
    jeffreys_p_value: float


class CapitalRatio(ResponseModel):
    own_funds: float
    ratio: float | None
    minimum: float | None
    requirement: float | None
    surplus: float | None


class CapitalRatios(ResponseModel):
    cet1: CapitalRatio
    tier1: CapitalRatio
    total: CapitalRatio
    buffers: BufferResult
    meets_minimum: bool
    meets_buffers: bool


class CapitalSource(ResponseModel):
    rwa: float | None = None
    model: str | None = None
    run_id: str | None = None
    as_of: date | None = None
    confidence: float | None = None
    standard_error: float | None = None
    obligor_ead: float | None = None
    bookings: int | None = None


class CapitalSplit(ResponseModel):
    irb_capital: float
    steps: dict[str, float]
    economic_capital: float
    standard_error: float | None
    granularity_adjustment: float


class CcfEstimate(ResponseModel):
    ccf: float
    ccf_interval: list[float] | None


class CcfGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ccf: float
    ccf_interval: list[float] | None
    facilities: int
    references: int
    estimates: dict[str, CcfEstimate]


class ChartCurve(ResponseModel):
    x: list[float]
    y: list[float]


class CheckCounts(ResponseModel):
    passed: int
    failed: int
    not_applicable: int
    not_evaluated: int


class ChiSquareTest(ResponseModel):
    statistic: float
    degrees_of_freedom: int
    p_value: float


class ClassComparison(ResponseModel):
    exposure_class: str
    ead: dict[str, float]
    rwa: dict[str, float]


class Coefficient(ResponseModel):
    term: str
    estimate: float
    standard_error: float
    interval: list[float]
    p_value: float


class ComparisonGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    capital: dict[str, float]


class ConvergencePoint(ResponseModel):
    scenarios: int
    var: float
    var_standard_error: float
    es: float
    es_standard_error: float


class Correlation(ResponseModel):
    sectors: list[str] | None = None
    obligors: list[str] | None = None
    matrix: list[list[float]] | None = None
    loading: float | dict[str, float] | str = "irb"
    volatilities: list[float] | None = None


class CorrelationRepair(ResponseModel):
    smallest_eigenvalue: float
    largest_change: float
    distance: float


class CoxCoefficient(ResponseModel):
    term: str
    estimate: float
    standard_error: float
    interval: list[float]
    p_value: float
    hazard_ratio: float | None
    hazard_ratio_interval: list[float] | None


class CoxModel(ResponseModel):
    count: int
    coefficients: list[CoxCoefficient]
    log_likelihood: float
    likelihood_ratio: ChiSquareTest


class CreditFigures(ResponseModel):
    ead: float
    rwa: float
    expected_loss: float
    capital: float


class CreditGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    rwa: float
    expected_loss: float
    capital: float


class CreditMetricsGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    expected_loss: float
    defaulted_loss: float
    var_contribution: float | None = None
    es_contribution: float | None = None
    sd_contribution: float | None = None
    var_contribution_standard_error: float | None = None
    es_contribution_standard_error: float | None = None
    sd_contribution_standard_error: float | None = None
    expected_value: float | None = None


class CreditMetricsMeasure(ResponseModel):
    confidence: float
    var: float
    es: float
    economic_capital: float
    var_standard_error: float | None = None
    es_standard_error: float | None = None
    var_interval: list[float] | None = None
    effective_tail_size: float | None = None
    var_approximation_error: float | None = None
    es_approximation_error: float | None = None
    var_parts: AsymptoticParts | None = None
    es_parts: AsymptoticParts | None = None


class CvaResult(ResponseModel):
    method: str
    k_reduced: float | None
    k_hedged: float | None
    capital: float
    rwa: float


class DefaultCountQuantile(ResponseModel):
    confidence: float
    defaults: int


class DeliveryAttempt(ResponseModel):
    at: datetime
    response_status: int | None
    error: str | None


class DownturnGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    lgd: float | None
    downturn_lgd: float | None
    expected_loss: float
    capital: float
    capital_at_mean_lgd: float


class DownturnLgdResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    lgd: float | None
    downturn_lgd: float | None
    expected_loss: float
    capital: float
    capital_at_mean_lgd: float
    groups: list[DownturnGroup] | None = None


class Exclusion(ResponseModel):
    rows: int
    amount: float | None
    reason: str
    message: str
    first_rows: list[int]


class ExponentialFit(ResponseModel):
    hazard: float
    hazard_interval: list[float]


class FailedCell(ResponseModel):
    template: str
    sheet: str
    row: str
    column: str
    value: str | None


class Failure(ResponseModel):
    kind: str
    check: str
    severity: str
    message: str
    cells: list[FailedCell]


class FileFormat(ResponseModel):
    format: str
    compressed: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    sheets: list[str] = []
    header_row: int | None = None


class FiledTemplate(ResponseModel):
    name: str
    title: str
    filed: bool
    cells: int
    supplied: int
    undetermined: int


class GradePd(ResponseModel):
    rating: str
    pd: float
    years: int
    long_run_rate: float
    long_run_rate_interval: list[float] | None = None
    obligors: int | None = None
    defaults: int | None = None
    pooled_rate: float | None = None
    pooled_rate_interval: list[float] | None = None
    most_prudent_pd: float | None = None
    pd_volatility: float | None = None
    pd_volatility_interval: list[float] | None = None
    asset_correlation: float | None = None
    asset_correlation_interval: list[float] | None = None


class Guess(ResponseModel):
    message: str
    mapping: dict[str, Any] = {}
    currency: str | None = None


class Headline(ResponseModel):
    measure: str
    value: float
    confidence: float | None


class HoldingCharges(ResponseModel):
    market_value: float
    spread: float
    concentration: float
    counterparty_default: float
    interest: float
    equity: float
    property: float
    currency: float
    scr: float


class HorizonState(ResponseModel):
    rating: str
    probability: float
    value: float


class IrbRwaSpan(ResponseModel):
    from_: float = Field(..., alias="from")
    to: float
    steps: dict[str, float]
    model_updates: float


class KsCurve(ResponseModel):
    threshold: list[float]
    good: list[float]
    bad: list[float]


class LargeExposure(ResponseModel):
    group_id: str
    gross: float
    exposure: float
    share: float
    limit: float
    excess: float


class LargeExposureGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    gross: float
    exposure: float


class LargeExposureResult(ResponseModel):
    presets: dict[str, str] = {}
    regime: str
    tier1: float
    gross: float
    exposure: float
    excess: float
    large_count: int
    breach_count: int
    names: list[LargeExposure]
    groups: list[LargeExposureGroup] | None = None


class LargeName(ResponseModel):
    id: str
    ead: float
    share: float


class LeftOutVariable(ResponseModel):
    name: str
    reason: str
    information_value: float


class LeverageResult(ResponseModel):
    exposure: float
    on_balance_sheet: float
    off_balance_sheet: float
    derivatives: float
    written_protection: float
    financing: float
    adjustments: float
    tier1: float | None
    ratio: float | None
    minimum: float
    surplus: float | None


class LgdGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    count: int
    ead: float
    lgd: float
    lgd_interval: list[float] | None
    weighted_lgd: float
    weighted_lgd_interval: list[float] | None
    recovery_rate: float
    lgd_sd: float | None
    cure_rate: float | None
    cure_rate_interval: list[float] | None
    beta: BetaFit | None


class LgdTable(ResponseModel):
    lgd: dict[str, float]
    lgd_sd: dict[str, float] = {}


class LimitCheck(ResponseModel):
    name: str
    key: str | None
    measure: str
    max: float
    used: float
    after: float
    headroom: float
    breached: bool
    near: bool


class LimitUse(ResponseModel):
    name: str
    key: str | None
    measure: str
    max: float
    used: float
    booked: float
    headroom: float
    breached: bool
    near: bool


class LossGrid(ResponseModel):
    loss_unit: float
    banding: str
    points: int
    mass_beyond: float
    banding_error: float
    unbanded_standard_deviation: float


class LossGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    expected_loss: float
    defaulted_loss: float
    var_contribution: float | None = None
    es_contribution: float | None = None
    sd_contribution: float | None = None


class MacroEquation(ResponseModel):
    coefficients: list[Coefficient]
    r_squared: float
    residual_sd: float
    durbin_watson: float
    first_year: int
    last_year: int
    years: int


class MacroGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    cumulative_loss: float


class MacroRegression(ResponseModel):
    years: int
    levels: dict[str, float]
    coefficients: list[Coefficient]


class Measure(ResponseModel):
    confidence: float
    var: float
    es: float
    economic_capital: float


class MigrationHorizon(ResponseModel):
    years: float
    rows: list[list[float]]
    cumulative_pd: list[float]
    cumulative_pd_interval: list[list[float]] | None


class ModuleCharge(ResponseModel):
    name: str
    parent: str | None
    charge: float
    contribution: float


class NameConcentration(ResponseModel):
    names: int
    hhi: float
    effective_names: float
    largest: list[LargeName]


class NewWebhook(ResponseModel):
    id: str
    url: str
    events: list[str]
    created_at: datetime
    created_by: str | None
    secret: str


class Notice(ResponseModel):
    code: str
    severity: str = "medium"
    message: str
    count: int | None = None
    rows: list[int] = []
    ids: list[str] = []
    columns: list[str] = []


class ObligorPair(ResponseModel):
    obligors: list[str]
    asset_correlation: float
    joint_default_probability: float
    default_correlation: float | None


class OperationalResult(ResponseModel):
    business_indicator: float
    component: float
    loss_multiplier: float
    capital: float
    rwa: float


class OutputFloor(ResponseModel):
    factor: float
    modelled_rwa: float
    standardised_rwa: float
    provision_adjustment: float = 0.0
    uncapped_add_on: float
    add_on: float
    binds: bool


class Overrides(ResponseModel):
    count: int
    ead: float
    calculated_rwa: float
    rwa: float


class ParetoMeasure(ResponseModel):
    confidence: float
    var: float
    var_standard_error: float
    es: float
    es_standard_error: float


class ParetoTail(ResponseModel):
    threshold: float
    probability: float
    shape: float
    shape_standard_error: float
    scale: float
    scale_standard_error: float
    measures: list[ParetoMeasure]


class PdVolatilityCurve(ResponseModel):
    pd: list[float]
    relative_volatility: list[float]


class PolicyVersion(ResponseModel):
    name: str
    version: int | None


class Prediction(ResponseModel):
    id: str
    pd: float
    score: float
    reasons: list[str]


class Predictions(ResponseModel):
    rows: list[Prediction]
    warnings: list[Notice] = Field(default=[], validate_default=True)


class Problem(ResponseModel):
    code: str
    message: str
    row: int | None = None
    id: str | None = None
    column: str | None = None
    parameter: str | None = None
    value: str | None = None
    remedy: str | None = None


class ProblemDocument(ResponseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Problem]
    error_count: int
    request_id: str | None = None


class ProvisionCheck(ResponseModel):
    expected_loss: float
    provisions: float
    shortfall: float
    excess: float
    cet1_deduction: float
    tier2_deduction: float
    tier2_addition: float


class ProvisionGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    provision: float


class ProvisionTotals(ResponseModel):
    count: int
    ead: float
    provision: float
    coverage: float | None


class QuoteInputs(ResponseModel):
    ead: float
    pd: float
    lgd: float
    maturity: float


class QuotePeriod(ResponseModel):
    start: float
    end: float
    survival: float
    pd: float
    balance: float
    ead: float
    capital: float
    interest: float
    fees: float
    funding: float
    expected_loss: float
    operating_cost: float
    capital_income: float
    profit: float
    economic_profit: float


class RarocGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    ead: float
    capital: float
    interest: float
    fees: float
    funding: float
    expected_loss: float
    operating_cost: float
    capital_income: float
    profit: float
    capital_years: float
    economic_profit: float
    raroc: float | None
    required_rate: float | None


class RateComponents(ResponseModel):
    funding: float
    expected_loss: float
    capital: float
    operating_cost: float
    tax: float
    fees: float


class RatingScale(ResponseModel):
    pd: dict[str, float]
    pd_volatility: dict[str, float] = {}
    agency: bool | None = None


class Regression(ResponseModel):
    count: int
    coefficients: list[Coefficient]
    r_squared: float


class RiskMarginReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    margin: float | None = None
    expected_loss: float | None = None
    balance_years: float | None = None
    term_pd: float | None = None
    by_rating: dict[str, float] | None = None


class RiskyPrice(ResponseModel):
    price: float
    spread: float | None


class RowFilter(ResponseModel):
    column: str
    op: str
    value: str | bool | int | float | list[str | bool | int | float | None] | None = None


class RuleDifference(ResponseModel):
    rule: str
    source: str
    difference: float


class RunLabel(ResponseModel):
    name: str
    version: int
    status: str


class RunLock(ResponseModel):
    note: str
    locked_at: datetime
    locked_by: str | None


class RunSummary(ResponseModel):
    id: str
    model: str
    status: str
    progress: float
    waiting_for: str | None = None
    error: ProblemDocument | None
    portfolio_id: str | None
    portfolio_name: str | None = None
    dataset_id: str | None
    as_of: date | None
    currency: str | None
    eur_rate: float | None
    attempt: int
    created_at: datetime
    created_by: str | None
    started_at: datetime | None
    finished_at: datetime | None
    lock: RunLock | None
    labels: list[RunLabel] = Field(default=[], validate_default=True)
    regime: str | None = None
    reference: str | None = None
    rerun_of: str | None = None
    headline: Headline | None = None
    format_version: int
    tailcap_version: str


class RwaReconciliation(ResponseModel):
    total: float
    priced: float
    other_rows: float
    unallocated: float


class SavedAssumption(ResponseModel):
    id: str
    kind: str
    name: str
    version: int
    source: str | None
    created_at: datetime
    created_by: str | None
    value: Any
    warnings: list[Notice] = Field(default=[], validate_default=True)


class ScenarioProvision(ResponseModel):
    name: str
    weight: float
    provision: float


class ScorecardBin(ResponseModel):
    label: str
    low: float | None = None
    high: float | None = None
    categories: list[str] = []
    special: float | None = None
    missing: bool = False
    count: int
    bad: int
    bad_rate: float
    bad_rate_interval: list[float]
    woe: float
    information_value: float
    points: float
    points_interval: list[float]


class ScorecardVariable(ResponseModel):
    name: str
    numeric: bool
    information_value: float
    weight: Coefficient | None = None
    bins: list[ScorecardBin]


class SectorEquation(ResponseModel):
    intercept: float
    coefficients: dict[str, float]
    mean_rate: float


class SheetColumn(ResponseModel):
    code: str
    label: str
    unit: str = "amount"
    headings: list[str] = []


class SheetRow(ResponseModel):
    code: str
    label: str
    cells: dict[str, float | str]
    units: dict[str, str] = {}
    level: int = 0
    grey: list[str] = []
    supplied: list[str] = []
    undetermined: list[str] = []


class Shock(ResponseModel):
    where: list[RowFilter] = Field(default=[], validate_default=True)
    downgrade: int = 0
    factor: float | dict[str, float] | None = None
    pd_multiplier: float = 1
    pd_add: float = 0
    lgd_multiplier: float = 1
    lgd_add: float = 0
    collateral_fall: float = 0
    drawdown: float = 0
    ead_multiplier: float = 1
    default_largest: int = 0


class SimulatedFigure(ResponseModel):
    mean: float
    standard_error: float
    quantile: float
    quantile_interval: list[float]


class SingleNameCharges(ResponseModel):
    market_value: float
    spread: float
    concentration: float
    counterparty_default: float
    interest: float
    equity: float
    property: float
    currency: float
    scr: float
    name: str


class Solvency2Group(ResponseModel):
    market_value: float
    spread: float
    concentration: float
    counterparty_default: float
    interest: float
    equity: float
    property: float
    currency: float
    scr: float
    key: dict[str, str | bool | int | float | None]


class Stability(ResponseModel):
    column: str
    psi: float
    p_value: float
    labels: list[str]
    shares: list[float]
    reference_shares: list[float]


class StageMovement(ResponseModel):
    from_stage: str
    to_stage: str
    count: int
    from_ead: float
    to_ead: float
    from_provision: float
    to_provision: float


class StandardisedResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    regime: str
    classes: dict[str, CreditFigures]
    groups: list[CreditGroup] | None = None
    overrides: Overrides | None = None


class StoredBooking(ResponseModel):
    id: str
    status: str
    quote_id: str
    loan_id: str
    obligor_id: str
    group_id: str
    reference: str | None
    policy: PolicyVersion | None
    label: str | None
    portfolio_id: str
    run_id: str | None
    absorbed_in: str | None
    currency: str
    ead: float
    capital: float
    rate: float | None
    offered_rate: float | None
    meets_hurdle: bool | None
    limits: list[LimitCheck]
    override_reason: str | None
    warnings: list[Notice]
    quoted_by: str | None
    created_at: datetime
    created_by: str | None
    cancelled_at: datetime | None
    cancelled_by: str | None
    cancel_reason: str | None


class StressGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    value: float
    change: float


class StressOutcome(ResponseModel):
    name: str
    value: float
    change: float
    standard_error: float | None
    figures: dict[str, float]
    requirement: float
    loss: float
    capital_needed: float
    default_loss: float
    defaulted_names: list[str]
    exposures_changed: int
    groups: list[StressGroup] | None


class SummaryItem(ResponseModel):
    count: int
    figures: dict[str, dict[str, float | None]]
    key: dict[str, str | bool | int | float | None]


class SummaryTotal(ResponseModel):
    count: int
    figures: dict[str, dict[str, float | None]]


class SurvivalCurve(ResponseModel):
    times: list[float]
    survival: list[float] | None = None
    segments: dict[str, list[float]] = {}


class SurvivalGroup(ResponseModel):
    key: dict[str, str | bool | int | float | None]
    count: int
    defaults: int
    prepayments: int
    at_risk: list[int]
    survival: list[float]
    survival_standard_error: list[float]
    survival_interval: list[list[float]]
    cumulative_default: list[float]
    cumulative_default_interval: list[list[float]]
    cumulative_prepayment: list[float]
    cumulative_prepayment_interval: list[list[float]]
    restricted_mean: float
    restricted_mean_interval: list[float]


class Tally(ResponseModel):
    rows: int
    amount: float | None


class TransitionMatrix(ResponseModel):
    ratings: list[str]
    rows: list[list[float]]
    horizon: float = 1


class UnverifiedRule(ResponseModel):
    source: str
    trust: str


class Validation(ResponseModel):
    valid: bool
    errors: int
    warnings: int
    rules_loaded: bool
    checks: dict[str, CheckCounts]
    failures: list[Failure]


class ValueCount(ResponseModel):
    value: str
    rows: int


class VariableProcess(ResponseModel):
    intercept: float
    lags: list[float] = []
    recent: list[float] = []


class Webhook(ResponseModel):
    id: str
    url: str
    events: list[str]
    created_at: datetime
    created_by: str | None


class WeibullFit(ResponseModel):
    shape: float
    shape_interval: list[float]
    scale: float
    scale_interval: list[float]


class WhatIfMeasure(ResponseModel):
    confidence: float
    var: float
    es: float
    economic_capital: float
    es_capital: float
    var_standard_error: float | None = None
    es_standard_error: float | None = None


class ZeroCurve(ResponseModel):
    tenors: list[float]
    rates: list[float]
    compounding: str = "annual"


class BasketReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    nth_to_default: list[float]
    default_counts: list[float]
    spreads: list[float] | None


class BlackCoxReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    pd: float
    risk_neutral_pd: float
    equity_value: float
    debt_value: float
    spread: float
    barrier_pd: float


class BondReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    price: float | None = None
    clean_price: float | None = None
    yield_to_maturity: float | None = None
    duration: float | None = None
    macaulay_duration: float | None = None
    convexity: float | None = None
    horizon_values: list[HorizonState] | None = None
    mean: float | None = None
    standard_deviation: float | None = None
    expected_loss: float | None = None


class BootstrapReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    tenors: list[float]
    zero_rates: list[float]
    discount_factors: list[float]
    forward_rates: list[float]
    horizon_tenors: list[float]
    horizon_rates: list[float]
    zero_curve: ZeroCurve


class BridgeResult(ResponseModel):
    presets: dict[str, str] = {}
    from_: float = Field(..., alias="from")
    to: float
    steps: dict[str, float]
    model: str
    from_model: str | None = None
    figure: str
    confidence: float | None
    standard_errors: dict[str, float] | None
    changed_parameters: list[str]
    model_updates: float
    positions: BridgePositions
    movers: list[BridgeMover]
    groups: list[BridgeGroup] | None
    unallocated: BridgeSpan | None
    stage_movements: list[StageMovement] | None
    irb_rwa: IrbRwaSpan | None = None
    has_cr8: bool | None = None


class CcfResult(ResponseModel):
    presets: dict[str, str] = {}
    ccf: float
    ccf_interval: list[float] | None
    facilities: int
    references: int
    estimates: dict[str, CcfEstimate]
    groups: list[CcfGroup] | None = None
    regression: Regression | None = None


class CounterpartyFigures(ResponseModel):
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    cva: CvaResult
    classes: dict[str, CreditFigures]
    approaches: dict[str, CreditFigures]


class CounterpartyResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    cva: CvaResult
    classes: dict[str, CreditFigures]
    approaches: dict[str, CreditFigures]
    regime: str
    currency: str
    groups: list[CreditGroup] | None = None
    overrides: Overrides | None = None


class CreditMetricsResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    expected_loss: float
    standard_deviation: float
    measures: list[CreditMetricsMeasure]
    defaulted_loss: float
    concentration: NameConcentration
    mode: str
    method: str
    method_reason: str | None = None
    horizon: float
    obligors: int
    expected_value: float | None = None
    standard_deviation_standard_error: float | None = None
    drawn_obligors: int | None = None
    scenarios: int | None = None
    effective_sample_size: float | None = None
    sampler_version: int | None = None
    convergence: list[ConvergencePoint] | None = None
    pareto_tail: ParetoTail | None = None
    correlation_repair: CorrelationRepair | None = None
    pairs: list[ObligorPair] | None = None
    groups: list[CreditMetricsGroup] | None = None


class DefaultCount(ResponseModel):
    expected: float
    standard_deviation: float
    quantiles: list[DefaultCountQuantile]


class Delivery(ResponseModel):
    id: str
    type: str
    data: dict[str, Any]
    status: str
    created_at: datetime
    next_attempt_at: datetime | None
    attempts: list[DeliveryAttempt]


class DiscriminationCurves(ResponseModel):
    roc: ChartCurve | None = None
    cap: ChartCurve | None = None
    ks: KsCurve | None = None
    calibration: ChartCurve | None = None


class FilingResult(ResponseModel):
    presets: dict[str, str] = {}
    module: str
    version: str
    provisional: bool
    entry_point: str
    package_name: str
    as_of: date
    currency: str
    templates: list[FiledTemplate]
    validation: Validation


class HazardReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    spread: float | list[float]
    hazard: float | list[float]
    forward_hazard: float | list[float]
    pd: float | list[float]
    survival_curve: SurvivalCurve


class HeaderProfile(ResponseModel):
    header: str
    type: str
    read_as: list[str] = []
    missing: int
    distinct: int
    samples: list[str]
    values: list[ValueCount] | None
    minimum: float | None
    maximum: float | None


class ImpairmentResult(ResponseModel):
    presets: dict[str, str] = {}
    standard: str
    ead: float
    provision: float
    coverage: float | None
    stages: dict[str, ProvisionTotals] | None = None
    scenarios: list[ScenarioProvision] | None = None
    categories: dict[str, ProvisionTotals] | None = None
    individual: float | None = None
    collective: float | None = None
    groups: list[ProvisionGroup] | None = None


class IrbResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    regime: str
    classes: dict[str, CreditFigures]
    groups: list[CreditGroup] | None = None
    overrides: Overrides | None = None
    approaches: dict[str, CreditFigures]
    provisions: ProvisionCheck | None


class JarrowTurnbullReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    pd: float
    risk_free_price: float
    zero: RiskyPrice
    treasury: RiskyPrice
    face: RiskyPrice
    market: RiskyPrice


class KmvReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    pd: float
    risk_neutral_pd: float
    equity_value: float
    debt_value: float
    spread: float
    distance_to_default: float
    expected_recovery: float
    asset_value: float
    asset_volatility: float
    equity_volatility: float
    default_point: float
    normal_pd: float
    estimated_drift: float | None = None


class LabelVersion(ResponseModel):
    id: str
    name: str
    version: int
    status: str
    as_of: date | None
    portfolio_id: str
    currency: str
    runs: dict[str, str]
    figures: dict[str, dict[str, float]]
    confidence: dict[str, float]
    scope: list[str]
    warnings: list[Notice]
    note: str | None
    created_at: datetime
    created_by: str | None
    decided_at: datetime | None
    decided_by: str | None
    decision_note: str | None


class LgdResult(ResponseModel):
    presets: dict[str, str] = {}
    count: int
    ead: float
    lgd: float
    lgd_interval: list[float] | None
    weighted_lgd: float
    weighted_lgd_interval: list[float] | None
    recovery_rate: float
    lgd_sd: float | None
    cure_rate: float | None
    cure_rate_interval: list[float] | None
    beta: BetaFit | None
    groups: list[LgdGroup] | None = None
    lgd_table: LgdTable | None = None
    regression: Regression | None = None


class LimitUseReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    policy: PolicyVersion | None
    portfolio_id: str
    as_of: date | None
    currency: str
    bookings: int
    items: list[LimitUse]
    left_out: dict[str, int]


class MacroModel(ResponseModel):
    variables: dict[str, VariableProcess]
    variable_covariance: list[list[float]]
    sectors: dict[str, SectorEquation]
    sector_covariance: list[list[float]]
    last_year: int = 0


class MacroYear(ResponseModel):
    year: int
    variables: dict[str, float]
    default_rates: dict[str, float]
    loss: SimulatedFigure
    cumulative_loss: SimulatedFigure
    rwa: SimulatedFigure | None


class MarginalScr(ResponseModel):
    marginal_scr: float
    before: HoldingCharges
    after: HoldingCharges
    solvency_ratio_before: float | None
    solvency_ratio_after: float | None
    warnings: list[Notice] = Field(default=[], validate_default=True)


class MertonLoanReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    rate: float
    required_repayment: float
    pd: float
    expected_recovery: float
    expected_profit: float
    expected_return: float


class MertonReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    pd: float
    risk_neutral_pd: float
    equity_value: float
    debt_value: float
    spread: float
    distance_to_default: float
    expected_recovery: float


class MigrationResult(ResponseModel):
    presets: dict[str, str] = {}
    transition_matrix: TransitionMatrix
    transition_matrix_interval: list[list[list[float]]] | None
    generator: list[list[float]] | None
    generator_interval: list[list[list[float]]] | None = None
    rating_scale: RatingScale
    horizons: list[MigrationHorizon]
    start: date | None = None
    end: date | None = None
    counts: list[list[int]] | None = None
    withdrawn: list[int] | None = None
    years_at_risk: list[float] | None = None


class ModelCapital(ResponseModel):
    capital: float | None = None
    confidence: float | None = None
    capital_at_confidence: float | None = None
    standard_error: float | None = None
    figures: dict[str, float] | None = None
    reason: str | None = None
    problems: list[Problem] = Field(default=[], validate_default=True)


class PdResult(ResponseModel):
    presets: dict[str, str] = {}
    grades: list[GradePd]
    rating_scale: RatingScale
    pd_volatility_curve: PdVolatilityCurve | None = None
    sector_variances: dict[str, float] | None = None
    correlation: Correlation | None = None
    asset_correlation: float | None = None
    asset_correlation_interval: list[float] | None = None
    asset_correlation_method: str | None = None
    macro: MacroRegression | None = None


class Quote(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    id: str | None
    reference: str | None = None
    row: int | None = None
    rate: float | None
    components: RateComponents | None
    required_commitment_fee: float | None
    capital: float
    offered_rate: float | None
    raroc: float | None
    economic_profit: float | None
    meets_hurdle: bool | None = None
    within_limits: bool | None = None
    max_amount: float | None = None
    limits: list[LimitCheck] = Field(default=[], validate_default=True)
    expected_loss: float
    inputs: QuoteInputs
    capital_source: CapitalSource
    periods: list[QuotePeriod] | None


class QuoteReply(ResponseModel):
    warnings: list[Notice] = Field(default=[], validate_default=True)
    id: str | None
    reference: str | None = None
    row: int | None = None
    rate: float | None
    components: RateComponents | None
    required_commitment_fee: float | None
    capital: float
    offered_rate: float | None
    raroc: float | None
    economic_profit: float | None
    meets_hurdle: bool | None = None
    within_limits: bool | None = None
    max_amount: float | None = None
    limits: list[LimitCheck] = Field(default=[], validate_default=True)
    expected_loss: float
    inputs: QuoteInputs
    capital_source: CapitalSource
    periods: list[QuotePeriod] | None
    policy: PolicyVersion | None = None
    run_id: str | None = None


class RarocResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    capital: float
    interest: float
    fees: float
    funding: float
    expected_loss: float
    operating_cost: float
    capital_income: float
    profit: float
    capital_years: float
    economic_profit: float
    raroc: float | None
    required_rate: float | None
    below_hurdle: int
    run_rwa: RwaReconciliation | None = None
    groups: list[RarocGroup] | None = None


class Reconciliation(ResponseModel):
    read: Tally
    accepted: Tally
    excluded: list[Exclusion] = Field(default=[], validate_default=True)
    skipped: list[Exclusion] = Field(default=[], validate_default=True)
    control_total: float | None = None
    difference: float | None = None
    stated_total: float | None = None


class RegimeComparison(ResponseModel):
    market_value: float
    spread: float
    concentration: float
    counterparty_default: float
    interest: float
    equity: float
    property: float
    currency: float
    scr: float
    regime: str
    solvency_ratio: float | None
    difference: float
    by_rule: list[RuleDifference]


class RegimeResult(ResponseModel):
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    regime: str
    credit_rwa: float
    other_rwa: float
    counterparty: CounterpartyFigures | None = None
    operational_risk: OperationalResult | None = None
    leverage: LeverageResult | None = None
    output_floor: OutputFloor | None
    approaches: dict[str, CreditFigures]
    classes: dict[str, CreditFigures]
    provisions: ProvisionCheck | None
    ratios: CapitalRatios | None


class ReverseOutcome(ResponseModel):
    reached: bool
    severity: float
    shocks: list[Shock]
    outcome: StressOutcome


class ScorecardResult(ResponseModel):
    presets: dict[str, str] = {}
    auc: float | None = None
    auc_interval: list[float] | None = None
    gini: float | None = None
    gini_interval: list[float] | None = None
    ks: float | None = None
    ks_interval: list[float] | None = None
    ks_p_value: float | None = None
    count: int
    bad: int
    mean_pd: float
    base_points: float
    base_points_interval: list[float]
    calibration_shift: float
    variables: list[ScorecardVariable]
    left_out: list[LeftOutVariable]
    cross_validated_auc: float | None = None
    cross_validated_auc_interval: list[float] | None = None
    fold_aucs: list[float] = []
    calibration_slope: float | None = None
    calibration_slope_interval: list[float] | None = None
    curves: DiscriminationCurves | None = None


class Sheet(ResponseModel):
    name: str
    title: str | None = None
    columns: list[SheetColumn]
    rows: list[SheetRow]


class Solvency2Result(ResponseModel):
    market_value: float
    spread: float
    concentration: float
    counterparty_default: float
    interest: float
    equity: float
    property: float
    currency: float
    scr: float
    presets: dict[str, str] = {}
    regime: str
    modules: list[str]
    market: float
    life: float
    health: float
    non_life: float
    intangibles: float
    bscr: float
    net_bscr: float
    operational: float
    adjustment: float
    capital_add_on: float
    holdings_scr: float
    own_funds: float | None
    solvency_ratio: float | None
    total_assets: float
    interest_shock: str | None
    tree: list[ModuleCharge]
    largest_names: list[SingleNameCharges]
    unverified_rules: list[UnverifiedRule]
    comparison: RegimeComparison | None
    groups: list[Solvency2Group] | None


class StoredDataset(ResponseModel):
    id: str
    name: str | None
    version: int | None
    created_at: datetime
    created_by: str | None
    format_version: int
    columns: list[str]
    excluded: list[Exclusion]
    reconciliation: Reconciliation
    mapping: dict[str, Any]
    assumptions: list[Assumption]
    warnings: list[Notice]
    sha256: str | None = None
    row_count: int
    currencies: dict[str, str] = {}


class StoredPortfolio(ResponseModel):
    id: str
    name: str | None
    version: int | None
    created_at: datetime
    created_by: str | None
    format_version: int
    columns: list[str]
    excluded: list[Exclusion]
    reconciliation: Reconciliation
    mapping: dict[str, Any]
    assumptions: list[Assumption]
    warnings: list[Notice]
    sha256: str | None = None
    exposure_count: int
    total_ead: float
    as_of: date | None
    currency: str
    eur_rate: float | None
    tables: dict[str, str] = {}
    parent_id: str | None = None
    amendment: AmendmentSummary | None = None


class Summary(ResponseModel):
    portfolio_id: str | None
    as_of: date | None
    currency: str
    runs: dict[str, str]
    confidence: dict[str, float]
    items: list[SummaryItem]
    other: SummaryTotal
    total: SummaryTotal
    unallocated: dict[str, dict[str, float]]
    warnings: list[Notice]


class SurvivalResult(ResponseModel):
    presets: dict[str, str] = {}
    count: int
    defaults: int
    prepayments: int
    at_risk: list[int]
    survival: list[float]
    survival_standard_error: list[float]
    survival_interval: list[list[float]]
    cumulative_default: list[float]
    cumulative_default_interval: list[list[float]]
    cumulative_prepayment: list[float]
    cumulative_prepayment_interval: list[list[float]]
    restricted_mean: float
    restricted_mean_interval: list[float]
    times: list[float]
    survival_curve: SurvivalCurve | None
    exponential: ExponentialFit | None
    weibull: WeibullFit | None
    groups: list[SurvivalGroup] | None = None
    log_rank: ChiSquareTest | None = None
    cox: CoxModel | None = None


class UploadPreview(ResponseModel):
    valid: bool
    problems: list[Problem] = Field(default=[], validate_default=True)
    problem_count: int = 0
    warnings: list[Notice] = Field(default=[], validate_default=True)
    format: FileFormat | None = None
    row_count: int = 0
    columns: list[HeaderProfile] = Field(default=[], validate_default=True)
    first_rows: list[dict[str, str | None]] = []
    mapped_rows: list[dict[str, Any]] = []
    suggested_mapping: dict[str, Any] = {}
    guesses: list[Guess] = Field(default=[], validate_default=True)
    currency: str | None = None
    own_grades: list[str] = []
    reconciliation: Reconciliation | None = None


class ValidationResult(ResponseModel):
    presets: dict[str, str] = {}
    auc: float | None = None
    auc_interval: list[float] | None = None
    gini: float | None = None
    gini_interval: list[float] | None = None
    ks: float | None = None
    ks_interval: list[float] | None = None
    ks_p_value: float | None = None
    obligors: int
    defaults: int
    default_rate: float
    default_rate_interval: list[float]
    brier: float | None = None
    brier_interval: list[float] | None = None
    brier_p_value: float | None = None
    overall: CalibrationBucket | None = None
    buckets: list[CalibrationBucket] = Field(default=[], validate_default=True)
    hosmer_lemeshow: ChiSquareTest | None = None
    psi: float | None = None
    stability: list[Stability] = Field(default=[], validate_default=True)
    curves: DiscriminationCurves | None = None


class WhatIfFigures(ResponseModel):
    ead: float
    expected_loss: float
    standard_deviation: float
    standard_deviation_standard_error: float | None = None
    measures: list[WhatIfMeasure]


class WhatIfResult(ResponseModel):
    presets: dict[str, str] = {}
    before: WhatIfFigures
    after: WhatIfFigures
    change: WhatIfFigures
    scenarios: int | None = None
    sampler_version: int | None = None


class BaselResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    rwa: float
    expected_loss: float
    capital: float
    regime: str
    credit_rwa: float
    other_rwa: float
    counterparty: CounterpartyFigures | None = None
    operational_risk: OperationalResult | None = None
    leverage: LeverageResult | None = None
    output_floor: OutputFloor | None
    approaches: dict[str, CreditFigures]
    classes: dict[str, CreditFigures]
    provisions: ProvisionCheck | None
    ratios: CapitalRatios | None
    groups: list[BaselGroup] | None = None
    overrides: Overrides | None = None
    regimes: list[RegimeResult] | None = None
    comparison: list[ClassComparison] | None = None


class BatchQuoteReply(ResponseModel):
    quotes: list[Quote]
    errors: list[Problem] = Field(default=[], validate_default=True)
    policy: PolicyVersion | None = None
    warnings: list[Notice] = Field(default=[], validate_default=True)
    run_id: str | None = None


class ComparisonResult(ResponseModel):
    presets: dict[str, str] = {}
    confidence: float
    models: dict[str, ModelCapital]
    split: CapitalSplit | None
    calibration: Calibration | None
    groups: list[ComparisonGroup] | None


class CreditRiskPlusResult(ResponseModel):
    presets: dict[str, str] = {}
    ead: float
    expected_loss: float
    standard_deviation: float
    measures: list[Measure]
    defaulted_loss: float
    concentration: NameConcentration
    grid: LossGrid
    defaults: DefaultCount
    sector_variances: dict[str, float]
    sector_covariance: float
    groups: list[LossGroup] | None = None


class FilledTemplate(ResponseModel):
    name: str
    title: str
    layout: str
    run_id: str
    entity: str | None = None
    as_of: date | None = None
    currency: str | None = None
    sheets: list[Sheet]


class MacroFitResult(ResponseModel):
    presets: dict[str, str] = {}
    macro_model: MacroModel
    sectors: dict[str, MacroEquation]
    variables: dict[str, MacroEquation]


class MacroProjection(ResponseModel):
    name: str
    years: list[MacroYear]
    groups: list[MacroGroup] | None


class StressResult(ResponseModel):
    presets: dict[str, str] = {}
    model: str
    figure: str
    confidence: float | None
    base: StressOutcome
    scenarios: list[StressOutcome]
    reverse: ReverseOutcome | None
    macro: list[MacroProjection] | None


RESULTS: dict[str, type[ResponseModel]] = {
    "irb": IrbResult,
    "standardised": StandardisedResult,
    "basel": BaselResult,
    "counterparty": CounterpartyResult,
    "large-exposures": LargeExposureResult,
    "solvency2": Solvency2Result,
    "creditmetrics": CreditMetricsResult,
    "creditmetrics/what-if": WhatIfResult,
    "creditriskplus": CreditRiskPlusResult,
    "raroc": RarocResult,
    "estimation/pd": PdResult,
    "estimation/migration": MigrationResult,
    "estimation/survival": SurvivalResult,
    "estimation/scorecard": ScorecardResult,
    "estimation/lgd": LgdResult,
    "estimation/downturn-lgd": DownturnLgdResult,
    "estimation/ccf": CcfResult,
    "estimation/validation": ValidationResult,
    "estimation/macro": MacroFitResult,
    "impairment": ImpairmentResult,
    "bridge": BridgeResult,
    "comparison": ComparisonResult,
    "stress": StressResult,
    "filings": FilingResult,
    "pricing": QuoteReply,
    "pricing/batch": BatchQuoteReply,
    "pricing/risk-margin": RiskMarginReply,
    "pricing/merton": MertonLoanReply,
    "instruments/merton": MertonReply,
    "instruments/kmv": KmvReply,
    "instruments/black-cox": BlackCoxReply,
    "instruments/jarrow-turnbull": JarrowTurnbullReply,
    "instruments/hazard": HazardReply,
    "instruments/bootstrap": BootstrapReply,
    "instruments/bond": BondReply,
    "instruments/basket": BasketReply,
}
