"""A method for each model. `make docs` writes this file from the OpenAPI document."""

from tailcap.client import types
from tailcap.client.methods import calculation, query, run_query
from tailcap.client.operations import Operations


class Models(Operations):
    irb = calculation("irb", "portfolio", types.IrbResult)
    standardised = calculation("standardised", "portfolio", types.StandardisedResult)
    basel = calculation("basel", "portfolio", types.BaselResult)
    solvency2 = calculation("solvency2", "portfolio", types.Solvency2Result)
    creditmetrics = calculation("creditmetrics", "portfolio", types.CreditMetricsResult)
    creditmetrics_what_if = calculation("creditmetrics/what-if", None, types.WhatIfResult)
    creditriskplus = calculation("creditriskplus", "portfolio", types.CreditRiskPlusResult)
    impairment = calculation("impairment", "portfolio", types.ImpairmentResult)
    estimation_pd = calculation("estimation/pd", "dataset", types.PdResult)
    estimation_migration = calculation("estimation/migration", "dataset", types.MigrationResult)
    estimation_survival = calculation("estimation/survival", "dataset", types.SurvivalResult)
    estimation_scorecard = calculation("estimation/scorecard", "dataset", types.ScorecardResult)
    estimation_lgd = calculation("estimation/lgd", "dataset", types.LgdResult)
    estimation_downturn_lgd = calculation("estimation/downturn-lgd", "portfolio", types.DownturnLgdResult)
    estimation_ccf = calculation("estimation/ccf", "dataset", types.CcfResult)
    estimation_validation = calculation("estimation/validation", "dataset", types.ValidationResult)
    estimation_macro = calculation("estimation/macro", "dataset", types.MacroFitResult)
    raroc = calculation("raroc", "portfolio", types.RarocResult)
    bridge = calculation("bridge", None, types.BridgeResult)
    comparison = calculation("comparison", "portfolio", types.ComparisonResult)
    stress = calculation("stress", "portfolio", types.StressResult)
    instruments_merton = query("instruments/merton", types.MertonReply)
    instruments_kmv = query("instruments/kmv", types.KmvReply)
    instruments_black_cox = query("instruments/black-cox", types.BlackCoxReply)
    instruments_jarrow_turnbull = query("instruments/jarrow-turnbull", types.JarrowTurnbullReply)
    instruments_hazard = query("instruments/hazard", types.HazardReply)
    instruments_bootstrap = query("instruments/bootstrap", types.BootstrapReply)
    instruments_bond = query("instruments/bond", types.BondReply)
    instruments_basket = query("instruments/basket", types.BasketReply)
    pricing = query("pricing", types.QuoteReply)
    pricing_batch = query("pricing/batch", types.BatchQuoteReply)
    pricing_risk_margin = query("pricing/risk-margin", types.RiskMarginReply)
    pricing_merton = query("pricing/merton", types.MertonLoanReply)
    marginal_scr = run_query("marginal-scr", types.MarginalScr)
    predictions = run_query("predictions", types.Predictions)
