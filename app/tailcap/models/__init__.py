"""Every model as a plain function on a data frame or a file, with no server. `make docs` writes this file.

For example, `models.irb(frame, regime="crr3")`. A function's name is its route's, with `_` for `/` and `-`, and its
keywords are that route's parameters. The decorator supplies each function's body.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal

from tailcap.client.arguments import Fields, Frame, HasId, Stored, SupportsToList, TableInput
from tailcap.models.local import LocalRun as LocalRun
from tailcap.models.local import find_function, list_names, model_function

if TYPE_CHECKING:
    from tailcap.analysis import BridgeResult, ComparisonResult, StressResult
    from tailcap.economic.creditmetrics import CreditMetricsResult, WhatIfResult
    from tailcap.economic.creditriskplus import CreditRiskPlusResult
    from tailcap.estimation import (
        CcfResult,
        DownturnLgdResult,
        LgdResult,
        MacroFitResult,
        MigrationResult,
        PdResult,
        Predictions,
        ScorecardResult,
        SurvivalResult,
        ValidationResult,
    )
    from tailcap.filing import FilingResult
    from tailcap.impairment import ImpairmentResult
    from tailcap.instruments import (
        BasketReply,
        BlackCoxReply,
        BondReply,
        BootstrapReply,
        HazardReply,
        JarrowTurnbullReply,
        KmvReply,
        MertonReply,
    )
    from tailcap.pricing import BatchQuoteReply, MertonLoanReply, QuoteReply, RarocResult, RiskMarginReply
    from tailcap.regulatory.basel import (
        BaselResult,
        CounterpartyResult,
        IrbResult,
        LargeExposureResult,
        StandardisedResult,
    )
    from tailcap.regulatory.solvency2 import MarginalScr, Solvency2Result


@model_function
def irb(
    data: TableInput | None = None,
    /,
    *,
    regime: Literal["basel2", "crr", "basel3", "crr3", "uk2027"],
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    options: Fields = ...,
    equivalent_countries: Sequence[str] | SupportsToList = ...,
    phase_in: bool = True,
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive",
    usd_rate: float | None = None,
    gbp_rate: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    provisions: Fields | HasId | None = None,
    fund_holdings: Fields | None = None,
    cash_flows: Fields | None = None,
    general_provisions: float = 0.0,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[IrbResult]:
    """Run the model `irb`.

    RWA and expected loss under the IRB approaches.

    Keywords:
        regime: The rules to apply.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        options: The national options. None is taken by default.
        equivalent_countries: The third countries whose supervision is equivalent to the EU's, for the option
            `public_sector_equivalence`.
        phase_in: Whether transitional values follow `as_of`. If false, the rules are fully loaded.
        collateral_method: The method for financial collateral on standardised rows that give no
            `collateral_method`.
        usd_rate: US dollars for one unit of the portfolio's currency. `basel3` needs it to compare
            `obligor_assets` with its threshold.
        gbp_rate: Pounds for one unit of the portfolio's currency. `uk2027` needs it, unless that currency is GBP.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: Collateral and guarantees that cover several exposures, or of which an exposure has several.
            Each record has `protection_id`, `exposure_id` or `obligor_id`, and the collateral or the guarantee
            columns.
        provisions: An impairment run, whose provisions take the place of the `provisions` column.
        fund_holdings: What the funds hold, or their mandates allow: `fund_id`, and any columns of an exposure.
        cash_flows: Contractual payments, from which M is measured: the exposure's `id`, `time` in years or
            `date`, and `amount`.
        general_provisions: Provisions held against the IRB exposures as a whole. They count in the comparison
            with expected loss.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def standardised(
    data: TableInput | None = None,
    /,
    *,
    regime: Literal["basel1", "basel2", "crr", "basel3", "crr3", "uk2027"],
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    options: Fields = ...,
    equivalent_countries: Sequence[str] | SupportsToList = ...,
    phase_in: bool = True,
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive",
    usd_rate: float | None = None,
    gbp_rate: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    provisions: Fields | HasId | None = None,
    fund_holdings: Fields | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[StandardisedResult]:
    """Run the model `standardised`.

    RWA under the standardised approach.

    Keywords:
        regime: The rules to apply.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        options: The national options. None is taken by default.
        equivalent_countries: The third countries whose supervision is equivalent to the EU's, for the option
            `public_sector_equivalence`.
        phase_in: Whether transitional values follow `as_of`. If false, the rules are fully loaded.
        collateral_method: The method for financial collateral on standardised rows that give no
            `collateral_method`.
        usd_rate: US dollars for one unit of the portfolio's currency. `basel3` needs it to compare
            `obligor_assets` with its threshold.
        gbp_rate: Pounds for one unit of the portfolio's currency. `uk2027` needs it, unless that currency is GBP.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: Collateral and guarantees that cover several exposures, or of which an exposure has several.
            Each record has `protection_id`, `exposure_id` or `obligor_id`, and the collateral or the guarantee
            columns.
        provisions: An impairment run, whose provisions take the place of the `provisions` column.
        fund_holdings: What the funds hold, or their mandates allow: `fund_id`, and any columns of an exposure.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def basel(
    data: TableInput | None = None,
    /,
    *,
    regime: Literal["basel1", "basel2", "crr", "basel3", "crr3", "uk2027"]
    | Sequence[Literal["basel1", "basel2", "crr", "basel3", "crr3", "uk2027"]]
    | SupportsToList,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    netting_sets: Fields | None = None,
    trades: Fields | None = None,
    financing: Fields | None = None,
    cva_hedges: Fields | None = None,
    cva_method: Literal["basic", "simplified"] = "basic",
    options: Fields = ...,
    equivalent_countries: Sequence[str] | SupportsToList = ...,
    phase_in: bool = True,
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive",
    usd_rate: float | None = None,
    gbp_rate: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    provisions: Fields | HasId | None = None,
    fund_holdings: Fields | None = None,
    cash_flows: Fields | None = None,
    general_provisions: float = 0.0,
    own_funds: Fields | None = None,
    other_risks: Fields = ...,
    operational_risk: Fields | None = None,
    leverage: Fields | None = None,
    standardised_general_provisions: float = 0.0,
    buffers: Fields = ...,
    previous: Fields | HasId | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[BaselResult]:
    """Run the model `basel`.

    The whole bank, with the output floor and the capital ratios.

    Keywords:
        regime: The rules to apply. Several are set side by side, and the first gives the totals, the rows and the
            returns.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        netting_sets: One row for each netting set: `id`, the counterparty's columns as on an exposure, and the
            terms of its margin.
        trades: The derivatives, each with its `netting_set_id`.
        financing: The legs of repos and securities loans, each with its `netting_set_id`.
        cva_hedges: Credit default swaps that hedge CVA. Any hedge selects the full basic approach.
        cva_method: `simplified`, for a small derivative business, sets the RWA for CVA equal to that of the
            netting sets.
        options: The national options. None is taken by default.
        equivalent_countries: The third countries whose supervision is equivalent to the EU's, for the option
            `public_sector_equivalence`.
        phase_in: Whether transitional values follow `as_of`. If false, the rules are fully loaded.
        collateral_method: The method for financial collateral on standardised rows that give no
            `collateral_method`.
        usd_rate: US dollars for one unit of the portfolio's currency. `basel3` needs it to compare
            `obligor_assets` with its threshold.
        gbp_rate: Pounds for one unit of the portfolio's currency. `uk2027` needs it, unless that currency is GBP.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: Collateral and guarantees that cover several exposures, or of which an exposure has several.
            Each record has `protection_id`, `exposure_id` or `obligor_id`, and the collateral or the guarantee
            columns.
        provisions: An impairment run, whose provisions take the place of the `provisions` column.
        fund_holdings: What the funds hold, or their mandates allow: `fund_id`, and any columns of an exposure.
        cash_flows: Contractual payments, from which M is measured: the exposure's `id`, `time` in years or
            `date`, and `amount`.
        general_provisions: Provisions held against the IRB exposures as a whole. They count in the comparison
            with expected loss.
        own_funds: The bank's own funds. If they are given, the result has the capital ratios.
        other_risks: The RWA of other risks. It counts in the total RWA, and on both sides of the output floor.
        operational_risk: If it is given, operational risk is calculated, and counts as `other_risks` do.
        leverage: If it is given, even empty, the result has the leverage ratio.
        standardised_general_provisions: `uk2027`: general provisions against standardised exposures, which the
            output floor allows for.
        buffers: The capital buffers, which are used only with `own_funds`.
        previous: The `basel` run of the period before, for the second column of OV1.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def counterparty(
    *,
    netting_sets: Fields,
    regime: Literal["basel1", "basel2", "crr", "basel3", "crr3", "uk2027"],
    as_of: date | str | None = None,
    currency: str = "EUR",
    eur_rate: float | None = None,
    options: Fields = ...,
    equivalent_countries: Sequence[str] | SupportsToList = ...,
    phase_in: bool = True,
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive",
    usd_rate: float | None = None,
    gbp_rate: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    trades: Fields | None = None,
    financing: Fields | None = None,
    cva_hedges: Fields | None = None,
    cva_method: Literal["basic", "simplified"] = "basic",
) -> LocalRun[CounterpartyResult]:
    """Run the model `counterparty`.

    The exposure value and RWA of derivatives and repos, and the capital for CVA.

    Keywords:
        netting_sets: One row for each netting set: `id`, the counterparty's columns as on an exposure, and the
            terms of its margin.
        regime: The rules to apply. `basel1` and `basel2` are rejected.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        options: The national options. None is taken by default.
        equivalent_countries: The third countries whose supervision is equivalent to the EU's, for the option
            `public_sector_equivalence`.
        phase_in: Whether transitional values follow `as_of`. If false, the rules are fully loaded.
        collateral_method: The method for financial collateral on standardised rows that give no
            `collateral_method`.
        usd_rate: US dollars for one unit of the portfolio's currency. `basel3` needs it to compare
            `obligor_assets` with its threshold.
        gbp_rate: Pounds for one unit of the portfolio's currency. `uk2027` needs it, unless that currency is GBP.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        trades: The derivatives, each with its `netting_set_id`.
        financing: The legs of repos and securities loans, each with its `netting_set_id`.
        cva_hedges: Credit default swaps that hedge CVA. Any hedge selects the full basic approach.
        cva_method: `simplified`, for a small derivative business, sets the RWA for CVA equal to that of the
            netting sets.
    """


@model_function
def large_exposures(
    data: TableInput | None = None,
    /,
    *,
    regime: Literal["basel1", "basel2", "crr", "basel3", "crr3", "uk2027"],
    own_funds: Fields,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    netting_sets: Fields | None = None,
    trades: Fields | None = None,
    financing: Fields | None = None,
    options: Fields = ...,
    equivalent_countries: Sequence[str] | SupportsToList = ...,
    phase_in: bool = True,
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive",
    usd_rate: float | None = None,
    gbp_rate: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    provisions: Fields | HasId | None = None,
    fund_holdings: Fields | None = None,
    gsib: bool = False,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[LargeExposureResult]:
    """Run the model `large-exposures`.

    The exposure to each group of connected obligors, against its limit.

    Keywords:
        regime: The rules to apply: `crr`, `basel3` or `crr3`.
        own_funds: The bank's own funds. The limits are shares of Tier 1, which is taken as given.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        netting_sets: One row for each netting set: `id`, the counterparty's columns as on an exposure, and the
            terms of its margin.
        trades: The derivatives, each with its `netting_set_id`.
        financing: The legs of repos and securities loans, each with its `netting_set_id`.
        options: The national options. None is taken by default.
        equivalent_countries: The third countries whose supervision is equivalent to the EU's, for the option
            `public_sector_equivalence`.
        phase_in: Whether transitional values follow `as_of`. If false, the rules are fully loaded.
        collateral_method: The method for financial collateral on standardised rows that give no
            `collateral_method`.
        usd_rate: US dollars for one unit of the portfolio's currency. `basel3` needs it to compare
            `obligor_assets` with its threshold.
        gbp_rate: Pounds for one unit of the portfolio's currency. `uk2027` needs it, unless that currency is GBP.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: Collateral and guarantees that cover several exposures, or of which an exposure has several.
            Each record has `protection_id`, `exposure_id` or `obligor_id`, and the collateral or the guarantee
            columns.
        provisions: An impairment run, whose provisions take the place of the `provisions` column.
        fund_holdings: What the funds hold, or their mandates allow: `fund_id`, and any columns of an exposure.
        gsib: Whether the bank is a global systemically important one, whose limit on others is lower.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def solvency2(
    data: TableInput | None = None,
    /,
    *,
    regime: Literal["qis5", "2015", "2027"],
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    compare_with: Literal["qis5", "2015", "2027"] | None = None,
    total_assets: float | None = None,
    funds: Fields = ...,
    fund_holdings: Fields | None = None,
    cic_routing: Fields = ...,
    risk_free_curves: Fields = ...,
    extrapolation: Fields = ...,
    liabilities: Fields | None = None,
    symmetric_adjustment: float | None = None,
    substitute_guarantors: bool = False,
    life: float | None = None,
    health: float | None = None,
    non_life: float | None = None,
    intangible_assets: float | None = None,
    operational: Fields | None = None,
    net_charges: Fields | None = None,
    future_discretionary_benefits: float | None = None,
    deferred_tax_adjustment: float | None = None,
    capital_add_on: float | None = None,
    own_funds: float | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[Solvency2Result]:
    """Run the model `solvency2`.

    The Solvency II standard formula: market and default risk of a list of holdings, and the SCR.

    Keywords:
        regime: `2015`: Delegated Regulation 2015/35 as amended. `2027`: with Regulation 2026/269. `qis5`: the
            study of 2010.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        compare_with: A second regime, for `result.comparison`: its SCR, and the difference rule by rule.
        total_assets: The Assets of Article 184(2), against which concentration is measured. By default the
            portfolio's.
        funds: The funds to look through, by the `id` of the row that holds each. A fund's own rows may be named
            too.
        fund_holdings: The same as one table, by the rows' `fund_id`. It is the table that the Basel calculations
            take.
        cic_routing: The `instrument` for a CIC category or subcategory, in place of the built-in one: `{"09":
            "receivable"}`.
        risk_free_curves: By currency: a zero curve, or the name of a saved one. With none, interest-rate risk is
            left out.
        extrapolation: The extrapolation of each currency's curve, for `2027`. Without it, the tables' shocks
            apply at every term.
        liabilities: Best-estimate cash flows: `time` in years, `amount` paid out in the portfolio's currency, and
            `currency`.
        symmetric_adjustment: The adjustment of the equity shock that EIOPA publishes each month. It is limited to
            the regime's bounds.
        substitute_guarantors: Whether a fully guaranteed type 1 exposure takes its guarantor's PD where that is
            lower (Article 199(10)).
        life: The life underwriting module's charge.
        health: The health underwriting module's charge.
        non_life: The non-life underwriting module's charge.
        intangible_assets: The value of intangible assets in the Solvency II balance sheet.
        operational: The volumes from which operational risk follows.
        net_charges: The modules' net charges. With `future_discretionary_benefits`, they give the adjustment for
            provisions.
        future_discretionary_benefits: The technical provisions for future discretionary benefits, which cap the
            adjustment from `net_charges`.
        deferred_tax_adjustment: The loss-absorbing capacity of deferred taxes, as a negative amount.
        capital_add_on: The capital add-on that the supervisor has set.
        own_funds: The own funds that are eligible to cover the SCR, for `solvency_ratio`.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def creditmetrics(
    data: TableInput | None = None,
    /,
    *,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    recognise_protection: bool = False,
    collateral_discount: float = 0,
    protections: Fields | None = None,
    confidence: Sequence[float] | SupportsToList = ...,
    contributions: float | None = None,
    stochastic_lgd: Literal["column", "seniority", "off"] = "column",
    group_default: bool = False,
    largest_names: int = 10,
    mode: Literal["default", "migration"] = "default",
    method: Literal["simulation", "conditional", "exact", "asymptotic", "auto"] = "simulation",
    horizon: float = 1,
    correlation: Fields | HasId | str | None = None,
    repair_correlation: bool = False,
    copula: Fields = ...,
    transition_matrix: Fields | str | HasId | None = None,
    curves: Fields | str | HasId | None = None,
    drawdown: Fields | None = None,
    lgd_correlation: float = 0,
    scenarios: int | None = None,
    target_precision: float | None = None,
    sampling: Literal["importance", "plain", "sobol"] = "importance",
    seed: int = 1,
    pareto_tail: float | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[CreditMetricsResult]:
    """Run the model `creditmetrics`.

    The loss distribution of defaults or rating migrations in a factor model, with VaR, ES and contributions.

    Keywords:
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        recognise_protection: Whether collateral comes off the exposure before `lgd` applies, and a guaranteed
            part is a claim on the guarantor. Leave it false if `lgd` already allows for them.
        collateral_discount: With `recognise_protection`, the share of `collateral_value` that is lost when it is
            sold.
        protections: With `recognise_protection`, collateral and guarantees that cover several exposures, or of
            which an exposure has several. It is the table that the Basel calculations take.
        confidence: The confidence levels of VaR and ES.
        contributions: The confidence level at which VaR, ES and the standard deviation are allocated to rows and
            groups.  It is appended to `result.measures` if it is not in `confidence`.
        stochastic_lgd: Which LGDs are beta-distributed: those with `lgd_sd` (`column`), all others too by
            `lgd_table` (`seniority`), or none (`off`).
        group_default: Whether the obligors that share a `group_id` default together, as one name.
        largest_names: The number of single names that `result.concentration.largest` lists.
        mode: `default` counts only defaults. `migration` also revalues each exposure at its rating at the
            horizon.
        method: `conditional` simulates only the factors and the largest obligors, and is far quicker for many
            obligors. `exact` lists every joint outcome of a few. `auto` chooses among these and `simulation`.
            `asymptotic` is Vasicek's limit with Pykhtin's adjustments, for a cross-check.
        horizon: The horizon in years. A one-year PD is extended to it at a constant hazard, and a matrix by its
            powers.
        correlation: The factor model. By default the preset `irb`: one factor, with the IRB correlation of each
            row's class.
        repair_correlation: Whether a matrix that is not positive semi-definite is replaced by the nearest that
            is, instead of rejected.
        copula: The copula of the asset returns. By default the normal copula.
        transition_matrix: The rating transition matrix of migration mode. By default the preset `sp`.
        curves: The discount curves by rating of migration mode. By default the preset `vojtova-2012`.
        drawdown: The share of `undrawn` that is drawn on a downgrade to each rating. A rating with no entry takes
            that of the nearest better one. The entry of default serves a row with no `ccf`.
        lgd_correlation: The share of a random LGD's standard deviation that moves with the obligor's factor, as
            in Frye's model.
        scenarios: The number of scenarios, by default 100,000 in a simulation and up to 262,144 in the
            conditional method. With `target_precision` it is the maximum, by default 10,000,000.
        target_precision: Draw scenarios until the standard error of the highest VaR is at most this share of it.
        sampling: How a simulation draws. `importance` draws most scenarios from the tail and weights them back.
            `sobol` does so from scrambled Sobol points, as the conditional method always does.
        seed: The random seed. The same seed gives the same figures, on any number of threads or machines.
        pareto_tail: Fit a generalised Pareto distribution to the simulated losses above the VaR at this level.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def creditmetrics_what_if(
    *,
    run_id: Stored,
    add: Sequence[Fields] | Frame = ...,
    remove: Sequence[str] | SupportsToList = ...,
    resize: Sequence[Fields] | Frame = ...,
    scenarios: int | None = None,
) -> LocalRun[WhatIfResult]:
    """Run the model `creditmetrics/what-if`.

    A CreditMetrics run's figures with exposures added, removed or resized, and the change in each.

    Keywords:
        run_id: The CreditMetrics run, whose portfolio, parameters and assumptions are used again.
        add: New exposures. One whose `obligor_id` is in the portfolio takes that obligor's PD, rating, sector and
            loading.
        remove: The ids of exposures to leave out.
        resize: Exposures to make larger or smaller.
        scenarios: The number of scenarios, by default the run's. Further scenarios continue the same sequence.
    """


@model_function
def creditriskplus(
    data: TableInput | None = None,
    /,
    *,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    recognise_protection: bool = False,
    collateral_discount: float = 0,
    protections: Fields | None = None,
    confidence: Sequence[float] | SupportsToList = ...,
    contributions: float | None = None,
    stochastic_lgd: Literal["column", "seniority", "off"] = "column",
    group_default: bool = False,
    largest_names: int = 10,
    loss_unit: float | None = None,
    banding: Literal["round_up", "split"] | None = None,
    sector_variances: Fields | HasId | float | str | None = None,
    sector_correlation: float | Fields | None = None,
    sector_covariance: float | None = None,
    pd_volatility_curve: Fields | str | HasId | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[CreditRiskPlusResult]:
    """Run the model `creditriskplus`.

    The exact loss distribution of CreditRisk+, with VaR, ES and contributions.

    Keywords:
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        recognise_protection: Whether collateral comes off the exposure before `lgd` applies, and a guaranteed
            part is a claim on the guarantor. Leave it false if `lgd` already allows for them.
        collateral_discount: With `recognise_protection`, the share of `collateral_value` that is lost when it is
            sold.
        protections: With `recognise_protection`, collateral and guarantees that cover several exposures, or of
            which an exposure has several. It is the table that the Basel calculations take.
        confidence: The confidence levels of VaR and ES.
        contributions: The confidence level at which VaR, ES and the standard deviation are allocated to rows and
            groups.  It is appended to `result.measures` if it is not in `confidence`.
        stochastic_lgd: Which LGDs are beta-distributed: those with `lgd_sd` (`column`), all others too by
            `lgd_table` (`seniority`), or none (`off`).
        group_default: Whether the obligors that share a `group_id` default together, as one name.
        largest_names: The number of single names that `result.concentration.largest` lists.
        loss_unit: The grid's step, in the portfolio's currency. By default one that keeps the error of VaR under
            0.1%.
        banding: How a loss between two steps goes on the grid. Both ways keep the obligor's expected loss.
            `round_up` takes the step above and lowers the PD; it is the default with a given `loss_unit`. `split`
            keeps the PD and shares it between the two steps; it is the default otherwise.
        sector_variances: The variance of each sector's factor, whose mean is 1, or one for all. By default from
            the PD volatilities.
        sector_correlation: The correlation between the sectors' factors, as one number or a matrix. By default
            they are independent.  `sector_covariance` is then fitted so that the loss has the standard deviation
            that these correlations give.
        sector_covariance: The variance of a gamma factor that all sectors share (the compound gamma model), given
            directly.
        pd_volatility_curve: Gives the volatility of a row that has no `pd_volatility`. By default its grade's,
            else the preset `sp`.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def raroc(
    data: TableInput | None = None,
    /,
    *,
    capital: Fields | HasId,
    hurdle_rate: float,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    survival_curve: Fields | str | HasId | None = None,
    funding_rate: float | None = None,
    funding_curve: Fields | str | None = None,
    operating_cost: float = 0,
    upfront_cost: float = 0,
    tax_rate: float = 0,
    capital_return: float | None = None,
    net_collateral: bool = True,
    collateral_discount: float = 0,
    protections: Fields | None = None,
    horizon: float = 1,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[RarocResult]:
    """Run the model `raroc`.

    RAROC and economic profit for every loan of a portfolio.

    Keywords:
        capital: `{regime}` for regulatory capital, or `{run_id}` for the capital in a run.
        hurdle_rate: The yearly return on capital, after tax, that the bank requires.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        transition_matrix: Gives each rating its PD term structure. Without this or `survival_curve`, a row's PD
            holds for every year.
        survival_curve: Gives each `pd_curve` its PD term structure: inline, saved, or a survival run's.
        funding_rate: The annual cost of funds, on the same basis as the loan's rate.
        funding_curve: Instead of `funding_rate`: each period is funded at this curve's forward rate.
        operating_cost: The annual operating cost, as a share of the balance.
        upfront_cost: The cost of granting one loan, as an amount.
        tax_rate: The tax rate on profit. A loss saves tax at the same rate.
        capital_return: What capital earns before tax. By default the cost of the funds that it replaces.
        net_collateral: Whether `lgd` applies only to what `collateral_value` leaves uncovered. Use false if `lgd`
            allows for it.
        collateral_discount: The share of `collateral_value` that is lost when it is sold.
        protections: The table of collateral and guarantees that Basel and the loss models take.
        horizon: The years ahead that count. A loan that matures sooner counts until then.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_pd(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    columns: Fields = ...,
    bad_values: Sequence[str | bool | float] | SupportsToList | None = None,
    ratings: Sequence[str] | SupportsToList | None = None,
    rate_columns: Sequence[str] | SupportsToList | None = None,
    outcome_years: float = 1,
    scale_method: Literal["isotonic", "log_linear", "most_prudent"] = "isotonic",
    pd_floor: float = 0.0003,
    low_default_confidence: float = 0.9,
    low_default_correlation: float = 0,
    macro: Fields | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[PdResult]:
    """Run the model `estimation/pd`.

    Default rates by grade and year, a master scale, and asset correlation.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        columns: The dataset's column for each role.
        bad_values: The values of `defaulted` that mean default, if it is not 1 and 0.
        ratings: The grades, best first. By default they are in an agency's order, or else in numerical or
            alphabetical order.
        rate_columns: The columns of default rates, best grade first, for a table with a row per year and a column
            per grade.
        outcome_years: The years over which defaults were counted. Rates are converted to one year at a constant
            hazard.
        scale_method: `isotonic` pools grades that are out of order, `log_linear` fits log-odds that rise evenly
            by grade, and `most_prudent` takes the low-default bounds.
        pd_floor: The lowest PD of the master scale.
        low_default_confidence: The one-sided confidence level of the Pluto-Tasche bounds.
        low_default_correlation: The asset correlation within those bounds. All years then share one draw of the
            factor, which is prudent.
        macro: Macroeconomic series for a probit regression of the default rates.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_migration(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    method: Literal["cohort", "duration", "aalen_johansen", "published"] = "cohort",
    columns: Fields = ...,
    ratings: Sequence[str] | SupportsToList | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    period_months: int = 12,
    horizons: Sequence[float] | SupportsToList = ...,
    withdrawn_ratings: Sequence[str] | SupportsToList = ...,
    withdrawn: Literal["censor", "keep", "default"] = "censor",
    after_default: Literal["ignore", "new_history"] = "ignore",
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[MigrationResult]:
    """Run the model `estimation/migration`.

    A transition matrix from rating histories.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        method: The estimator. `published` reads a matrix, with a row and a column for each rating, in place of
            histories.
        columns: The dataset's column for each role.
        ratings: The ratings, best first and with default last. By default they are the agencies' letter grades
            that occur, or a published matrix's headers.
        start: The start of the observation. By default it is the first date in the data.
        end: The end of the observation. By default it is the last date in the data.
        period_months: The length of a cohort, of one Aalen-Johansen window, or of a published matrix.
        horizons: The horizons in years for which to report a matrix and cumulative PDs.
        withdrawn_ratings: The values that mean that a rating was withdrawn.
        withdrawn: A withdrawal ends the observation, leaves the last rating in force, or counts as a default.
        after_default: Ratings after an obligor's default are left out, or begin the history of a new obligor.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_survival(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    columns: Fields = ...,
    bad_values: Sequence[str | bool | float] | SupportsToList | None = None,
    prepaid_values: Sequence[str | bool | float] | SupportsToList | None = None,
    times: Sequence[float] | SupportsToList | None = None,
    time_unit: Literal["years", "months", "days"] = "years",
    observed_until: date | str | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    covariates: Sequence[str] | SupportsToList = ...,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[SurvivalResult]:
    """Run the model `estimation/survival`.

    Survival curves, prepayment as a competing risk, and Cox regression.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        columns: The dataset's column for each role.
        bad_values: The values of `defaulted` or `event` that mean default, if it is not 1 and 0.
        prepaid_values: The values of `prepaid` that mean prepayment, if it is not 1 and 0. Without that column
            they are values of `defaulted` or `event`.
        times: The ages to report, which change no estimate. By default each whole year that the data reach.
        time_unit: The unit of `time`, `entry`, `times` and the fitted distributions.
        observed_until: The end of observation, for loans with no `end_date`. What happens after it is not
            counted.
        group_by: Columns whose values each get curves of their own.
        covariates: Columns for a Cox regression of the default hazard.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_scorecard(
    data: TableInput | None = None,
    /,
    *,
    target: str,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    bad_values: Sequence[str | bool | float] | SupportsToList | None = None,
    variables: Sequence[str] | SupportsToList | None = None,
    exclude: Sequence[str] | SupportsToList = ...,
    categorical: Sequence[str] | SupportsToList = ...,
    special_values: Sequence[float] | SupportsToList | Fields = ...,
    model: Literal["independence", "woe", "full"] = "woe",
    trend: Literal["auto", "monotone", "increasing", "decreasing", "peak", "valley"] = "auto",
    trends: Fields = ...,
    max_bins: int = 10,
    min_bin_share: float = 0.02,
    min_information_value: float = 0.005,
    max_correlation: float = 0.9,
    max_p_value: float = 1,
    max_variables: int = 40,
    folds: int = 5,
    shrink: bool = False,
    outcome_years: float = 1,
    central_tendency: float | None = None,
    base_score: float = 600,
    base_odds: float = 50,
    points_to_double: float = 20,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[ScorecardResult]:
    """Run the model `estimation/scorecard`.

    A scorecard from a history of good and bad loans.

    Keywords:
        target: The column of outcomes: 1 for bad and 0 for good.
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        bad_values: The values of `target` that mean bad, if it is not 1 and 0. Any other value is then good.
        variables: The candidate variables. By default they are all columns but `target`, `id` and dates. Name
            only what was known before the outcome.
        exclude: Columns that must not be candidates.
        categorical: Columns of numbers that are codes with no order.
        special_values: Numbers that are codes, such as 9999 for unknown: a list for every numeric variable, or a
            list for each that is named. Each gets a bin of its own.
        model: `independence` adds the weights of evidence up, `woe` fits a weight to each variable, `full` to
            each bin.
        trend: The allowed shape of the bad rate over a numeric variable's bins. `auto` is monotone, unless a
            single peak or valley fits clearly better.
        trends: The trend of individual variables, in place of `trend`.
        max_bins: The most bins that a variable may have, besides those of missing and special values.
        min_bin_share: The smallest bin, as a share of all rows. The bins of missing and special values may be
            smaller.
        min_information_value: A variable with a lower information value is left out.
        max_correlation: A variable is left out if its weights of evidence correlate more than this with a
            stronger one's.
        max_p_value: Variables are removed, the least significant first, until none has a higher p-value in the
            `woe` model.
        max_variables: The most variables that the scorecard may have. The strongest are selected.
        folds: The number of cross-validation folds. Goods and bads are each assigned to the folds in turn, in row
            order.
        shrink: Whether to multiply all points by `calibration_slope` if that is below 1. It undoes a small
            sample's overfit.
        outcome_years: The years over which `target` was observed. PDs are converted to one year at a constant
            hazard.
        central_tendency: The mean one-year PD of the sample, reached by shifting the log-odds. By default there
            is no shift.
        base_score: The score at `base_odds`.
        base_odds: The number of goods for each bad at `base_score`, over `outcome_years`.
        points_to_double: The points that double the odds.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_lgd(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    method: Literal["workout", "market", "implied_market", "implied_historical"] = "workout",
    columns: Fields = ...,
    flows: Fields | None = None,
    discount_rate: float | None = None,
    compounding: Literal["annual", "simple", "continuous"] = "annual",
    day_count: Literal["act/365", "act/360"] = "act/365",
    observed_until: date | str | None = None,
    open_cases: Literal["extrapolate", "exclude", "as_is"] = "extrapolate",
    min_open_months: float = 0,
    par: float = 100,
    bounded: bool = False,
    group_by: Sequence[str] | SupportsToList = ...,
    covariates: Sequence[str] | SupportsToList = ...,
    transform: Literal["none", "beta"] = "none",
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[LgdResult]:
    """Run the model `estimation/lgd`.

    LGD from workouts, prices or spreads, by pool and with a beta fit.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        method: Whether LGD comes from recoveries, from prices after default, from spreads before it, or from a
            pool's losses and PD.
        columns: The dataset's column for each role.
        flows: The dated recoveries and costs, for the method `workout`.
        discount_rate: The discount rate of the cases that have none of their own. Dated flows need one or the
            other.
        compounding: The compounding of the discount rate.
        day_count: The day count of the discount rate.
        observed_until: The date up to which open cases are observed. By default it is the last date in either
            table.
        open_cases: Whether an open case is assumed to recover what other cases did at later ages, is excluded, or
            is assumed to recover nothing more.
        min_open_months: An open case that defaulted fewer months ago than this is excluded.
        par: For `market`: the price of a bond that is worth its nominal.
        bounded: Whether to clip each case's LGD to the range from 0 to 1 before averaging.
        group_by: Columns whose values define the pools.
        covariates: Columns for a regression of each case's LGD.
        transform: The transform of LGD in the regression. `beta` makes it normal through its beta fit
            (Selementová 2009, equation 83).
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_downturn_lgd(
    data: TableInput | None = None,
    /,
    *,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    confidence: float = 0.999,
    asset_correlation: float | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[DownturnLgdResult]:
    """Run the model `estimation/downturn-lgd`.

    Kim and Kim's downturn LGD, and the capital that follows.

    Keywords:
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        confidence: The severity of the downturn, as a quantile of the systematic factor.
        asset_correlation: The asset correlation of every exposure. By default it is the IRB formula's for the
            class, PD and turnover.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_ccf(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    method: Literal["fixed_horizon", "variable_horizon", "cohort"] = "fixed_horizon",
    estimator: Literal["mean", "weighted", "regression", "long_run"] = "mean",
    columns: Fields = ...,
    horizon_months: int = 12,
    cohort_start: date | str | None = None,
    tolerance_days: int = 31,
    min_undrawn_share: float = 0,
    floor: float | None = None,
    cap: float | None = None,
    yearly_decay: float = 1,
    group_by: Sequence[str] | SupportsToList = ...,
    covariates: Sequence[str] | SupportsToList = ...,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[CcfResult]:
    """Run the model `estimation/ccf`.

    Credit conversion factors by fixed horizon, variable horizon or cohort.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        method: The reference balance is the one a horizon before default, each within that horizon, or the one at
            the start of the calendar period in which the default falls.
        estimator: Which of the result's `estimates` is its `ccf`.
        columns: The dataset's column for each role.
        horizon_months: The months from the reference date to the default, or the length of a cohort.
        cohort_start: A day on which a cohort starts. By default the first date.
        tolerance_days: The most days by which a balance may precede the date that it stands for.
        min_undrawn_share: A reference balance is left out unless more than this share of the limit is undrawn.
        floor: The floor of each realised factor, often 0.
        cap: The cap of each realised factor.
        yearly_decay: For `long_run`: the weight of a reference date is multiplied by this for each year before
            the last.
        group_by: Columns whose values on the reference date define the pools.
        covariates: Columns for a regression of each realised factor. `utilisation` is drawn over limit, unless it
            is a column.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_validation(
    data: TableInput | None = None,
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    columns: Fields = ...,
    bad_values: Sequence[str | bool | float] | SupportsToList | None = None,
    scorecard: Fields | HasId | None = None,
    rating_scale: Fields | HasId | str | None = None,
    reference: Fields | None = None,
    outcome_years: float | None = None,
    buckets: int = 10,
    asset_correlation: float = 0,
    in_sample: bool = False,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[ValidationResult]:
    """Run the model `estimation/validation`.

    Discrimination, calibration and stability of PDs, scores or grades.

    Keywords:
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        columns: The dataset's column for each role.
        bad_values: The values of the outcome that mean bad, if it is not 1 and 0.
        scorecard: A scorecard run that gives the rows their PDs and scores. Stability is then measured against
            its own sample.
        rating_scale: A master scale that gives the rows the PDs of their ratings.
        reference: An earlier sample with the same columns, for the stability index. It needs no outcomes.
        outcome_years: The years over which outcomes were observed. PDs are converted to that period at a constant
            hazard. By default it is the scorecard's, or else 1.
        buckets: The number of ranges of about equal size for calibration and stability, where there are no
            grades.
        asset_correlation: The asset correlation of the binomial test. With 0, defaults are independent, and a bad
            year fails a sound PD.
        in_sample: Whether the PDs were fitted to these rows, which takes 2 degrees of freedom from Hosmer and
            Lemeshow's test.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def estimation_macro(
    data: TableInput | None = None,
    /,
    *,
    sectors: Sequence[str] | SupportsToList,
    variables: Sequence[str | Fields] | Frame,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    confidence: float = 0.95,
    where: Fields = ...,
    unit: Literal["fraction", "percent"] = "fraction",
    time: str = "year",
    macro_data: Fields | None = None,
    macro_time: str | None = None,
    lags: int = 2,
    zero_rate: float | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[MacroFitResult]:
    """Run the model `estimation/macro`.

    Sectors' default rates as functions of the economy (CreditPortfolioView).

    Keywords:
        sectors: The dataset's columns of yearly default rates: one for each sector, or grade.
        variables: The variables that explain the default rates. A name alone stands for that column's level.
        confidence: The two-sided confidence level of every interval.
        where: A row filter. A row is used only if it has one of the listed values in each of these columns.
        unit: The unit of the default rates.
        time: The dataset's column of years or dates.
        macro_data: The table of the variables, if the dataset does not hold them.
        macro_time: The column of years or dates in `macro_data`. By default it has the name that `time` gives.
        lags: The order of each variable's autoregression.
        zero_rate: The rate, as a fraction, that replaces a year with no defaults, which has no logit. By default
            it is half the sector's lowest rate above 0.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def impairment(
    data: TableInput | None = None,
    /,
    *,
    standard: Literal["ifrs9", "ias39"],
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    recognise_protection: bool = False,
    collateral_discount: float = 0,
    protections: Fields | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    survival_curve: Fields | str | HasId | None = None,
    default_maturity: float | None = None,
    expected_cash_flows: Fields | None = None,
    staging: Fields | None = None,
    scenarios: Sequence[Fields] | Frame | None = None,
    asset_correlation: float | None = None,
    provision_matrix: Fields | None = None,
    loss_identification_period: float | None = None,
    individual_threshold: float | None = None,
    coefficients: Fields | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[ImpairmentResult]:
    """Run the model `impairment`.

    Provisions under IFRS 9 or IAS 39.

    Keywords:
        standard: The accounting standard: `ifrs9` for expected losses, or `ias39` for incurred losses.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        recognise_protection: Whether collateral comes off the exposure before `lgd` applies, and a guaranteed
            part is a claim on the guarantor. Leave it false if `lgd` already allows for them.
        collateral_discount: With `recognise_protection`, the share of `collateral_value` that is lost when it is
            sold.
        protections: With `recognise_protection`, collateral and guarantees that cover several exposures, or of
            which an exposure has several. It is the table that the Basel calculations take.
        transition_matrix: Gives each rating its PD term structure. Without this or `survival_curve`, a row's PD
            holds for every year.
        survival_curve: Gives each `pd_curve` its PD term structure: inline, saved, or a survival run's.
        default_maturity: The expected life in years of a row that has no maturity, such as a card or an
            overdraft.
        expected_cash_flows: What impaired exposures are expected to pay: `id`, `time` or `date`, `amount`, and
            optionally `probability`.
        staging: IFRS 9: the thresholds of stages 2 and 3.
        scenarios: IFRS 9: the provision is the weighted mean over these.
        asset_correlation: IFRS 9: turns a scenario's `factor` into PDs, for a row with no `loading`. By default
            the IRB formula's.
        provision_matrix: IFRS 9: the simplified approach. Every row takes the loss rate of its days past due, in
            place of PD and LGD.
        loss_identification_period: IAS 39: the years from a loss event to its discovery, which the collective
            provision covers. By default 1.
        individual_threshold: IAS 39: an impaired exposure with a smaller carrying amount counts as collectively
            assessed.
        coefficients: IAS 39: provide for impaired exposures by these shares, in place of discounted cash flows.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def bridge(
    *,
    from_run_id: Stored,
    to_run_id: Stored,
    match_on: str | Sequence[str] | SupportsToList = "id",
    figure: str | None = None,
    confidence: float | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    top_movers: int = 10,
    from_fx_rates: Fields = ...,
    to_fx_rates: Fields = ...,
) -> LocalRun[BridgeResult]:
    """Run the model `bridge`.

    Why a figure moved between two runs, by cause.

    Keywords:
        from_run_id: The earlier run.
        to_run_id: The later run.
        match_on: The column or columns that name the same position in both portfolios.
        figure: The figure to explain. By default the model's headline: `rwa`, `scr`, `es` or `provision`.
        confidence: The level of a loss model's figure. By default the highest that both runs have.
        group_by: Columns by whose values `result.groups` adds the steps up.
        top_movers: How many positions `result.movers` lists.
        from_fx_rates: The portfolio's currency for one unit of each other, at the earlier date. By default its
            mapping's `fx_rates`.
        to_fx_rates: The same at the later date.
    """


@model_function
def comparison(
    data: TableInput | None = None,
    /,
    *,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    basel_regime: Literal["basel2", "crr", "basel3", "crr3", "uk2027"] | None = None,
    solvency_regime: Literal["qis5", "2015", "2027"] | None = None,
    confidence: float = 0.999,
    scenarios: int | None = None,
    seed: int = 1,
    sampling: Literal["importance", "plain", "sobol"] = "importance",
    correlation: Fields | HasId | str | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    curves: Fields | str | HasId | None = None,
    loss_unit: float | None = None,
    calibrate: bool = False,
    irb: Fields | None = None,
    creditriskplus: Fields | None = None,
    creditmetrics: Fields | None = None,
    solvency2: Fields | None = None,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[ComparisonResult]:
    """Run the model `comparison`.

    Every capital model on one portfolio, with the steps from IRB capital to economic capital.

    Keywords:
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: The table of collateral and guarantees.
        basel_regime: The regime of the IRB model. Without it, IRB is not run.
        solvency_regime: The regime of the Solvency II model. Without it, Solvency II is not run.
        confidence: The confidence level of every loss model.
        scenarios: The number of scenarios of each CreditMetrics simulation.
        seed: The random seed of each CreditMetrics simulation.
        sampling: The sampling method of each CreditMetrics simulation.
        correlation: The correlations for CreditMetrics. By default the preset `irb`.
        transition_matrix: The transition matrix for migration mode. By default the preset `sp`.
        curves: The discount curves for migration mode. By default the preset `vojtova-2012`.
        loss_unit: The loss unit of CreditRisk+.
        calibrate: Whether CreditRisk+ also runs with the sector variances and correlations that CreditMetrics
            implies.
        irb: Further parameters of IRB.
        creditriskplus: Further parameters of CreditRisk+.
        creditmetrics: Further parameters of CreditMetrics.
        solvency2: Further parameters of Solvency II.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def stress(
    data: TableInput | None = None,
    /,
    *,
    model: Literal[
        "irb", "standardised", "basel", "large-exposures", "solvency2", "creditmetrics", "creditriskplus", "impairment"
    ],
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    where: Sequence[Fields | str] | Frame | str = ...,
    columns: Fields = ...,
    reference: str | None = None,
    portfolio_id: Stored | None = None,
    exposures: Sequence[Fields] | Frame | None = None,
    group_by: Sequence[str] | SupportsToList = ...,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    protections: Fields | None = None,
    parameters: Fields = ...,
    figure: str | None = None,
    scenarios: Sequence[Fields] | Frame = ...,
    reverse: Fields | None = None,
    macro: Fields | None = None,
    correlation: Fields | HasId | str | None = None,
    ratings_follow_pd: bool = True,
    name: str | None = None,
    mapping: Fields | str | None = None,
) -> LocalRun[StressResult]:
    """Run the model `stress`.

    Stress tests through any model: named shocks, a reverse test, and macroeconomic paths.

    Keywords:
        model: The calculation to stress.
        as_of: The reporting date. Only a calculation that uses a date needs it.
        currency: The currency of every amount. EUR by default.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        where: Tests that a row must pass, such as `entity==AG`. Linked rows of other exposures are ignored.
        columns: Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored.
        reference: The caller's own text, such as an application number. The list of runs can be filtered by it.
        portfolio_id: A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a
            warning.
        exposures: The rows themselves. `GET /v1/columns` lists their columns.
        group_by: Columns by whose values `result.groups` adds the figures up.
        rating_scale: Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the
            preset `sp`.
        lgd_table: Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`.
        scorecard: A scorecard run that gives every performing row its PD, from the row's other columns.
        protections: The table of collateral and guarantees.
        parameters: That calculation's own parameters, such as its `regime`.
        figure: The figure that `value` shows. By default the model's headline: `rwa`, `scr`, `es` or `provision`.
        scenarios: The scenarios. Each starts from the unshocked portfolio.
        reverse: Finds the least shock that exhausts a given capital.
        macro: CreditPortfolioView: losses and RWA year by year, on simulated or given paths of the economy.
        correlation: The correlations for `factor` shocks. By default those of a CreditMetrics `parameters`, else
            the preset `irb`.
        ratings_follow_pd: Whether a shock to the PD moves the rating too, so that it reaches the models that read
            only ratings.
        name: The name to store it under. A new upload under the same name is a new version.
        mapping: How to read the file, or the name of a saved mapping.
    """


@model_function
def filings(
    *,
    run_id: Stored,
    module: Literal["corep_of", "corep_le", "codis"],
    lei: str,
    country: str,
    scope: Literal["CON", "IND"],
    accounting: Literal["ifrs", "national"],
    supplied: Sequence[Fields] | Frame = ...,
    validation_rules: Fields | str | None = None,
    pillar2_guidance: float | None = None,
    bridge_run_id: Stored | None = None,
    name_column: str | None = None,
) -> LocalRun[FilingResult]:
    """Run the model `filings`.

    COREP or Pillar 3 in the EBA's layouts, validated and packaged as xBRL-CSV.

    Keywords:
        run_id: A `basel` run, or for `corep_le` one of `large-exposures`. Its `as_of` is the reference date.
        module: Own funds requirements, large exposures, or Pillar 3.
        lei: The bank's legal entity identifier.
        country: The state in which the bank reports, such as `DE`.
        scope: Consolidated or individual.
        accounting: The accounting standard, which COREP reports.
        supplied: Values for cells that the run does not determine. They change no other cell.
        validation_rules: The EBA's rules, or the name under which they were saved. Without them, only Tailcap's
            own checks are made.
        pillar2_guidance: `corep_of`: the supervisor's guidance above the overall requirement, as a share of RWA.
            It may be 0.
        bridge_run_id: `codis`: a bridge that ends in this run, for CR8.
        name_column: `corep_le`: the column of the portfolio that has each obligor's name.
    """


@model_function
def pricing(
    *,
    exposure: Fields,
    offered_rate: float | None = None,
    repayments: Sequence[Fields] | Frame | None = None,
    reference: str | None = None,
    capital: Fields | HasId = ...,
    hurdle_rate: float = ...,
    funding_rate: float | None = None,
    funding_curve: Fields | str | None = None,
    operating_cost: float = 0,
    upfront_cost: float = 0,
    tax_rate: float = 0,
    capital_return: float | None = None,
    net_collateral: bool = True,
    collateral_discount: float = 0,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    survival_curve: Fields | str | HasId | None = None,
    keep: bool = False,
    rerate: bool = False,
    limits: Sequence[Fields] | Frame = ...,
    portfolio_id: Stored | None = None,
    rwa: Fields | HasId | None = None,
    policy: str | None = None,
    periods: bool = True,
) -> QuoteReply:
    """Run the model `pricing`.

    The rate that a loan needs, and the RAROC of an offered rate.

    Keywords:
        exposure: One row of the exposure table.
        offered_rate: The nominal yearly rate to evaluate. By default the exposure's own, if it has one.
        repayments: A given schedule, in order of time, in place of `amortisation`. It must repay the balance.
        reference: The caller's own text, such as an application number. The quote repeats it.
        capital: `{regime}` for regulatory capital, or `{run_id}` for the capital in a run.
        hurdle_rate: The yearly return on capital, after tax, that the bank requires.
        funding_rate: The annual cost of funds, on the same basis as the loan's rate.
        funding_curve: Instead of `funding_rate`: each period is funded at this curve's forward rate.
        operating_cost: The annual operating cost, as a share of the balance.
        upfront_cost: The cost of granting one loan, as an amount.
        tax_rate: The tax rate on profit. A loss saves tax at the same rate.
        capital_return: What capital earns before tax. By default the cost of the funds that it replaces.
        net_collateral: Whether `lgd` applies only to what `collateral_value` leaves uncovered. Use false if `lgd`
            allows for it.
        collateral_discount: The share of `collateral_value` that is lost when it is sold.
        as_of: Today's date. A `maturity_date`, and a rule that is being phased in, need it.
        currency: The currency of every amount. By default that of the run in `capital`, else EUR.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        rating_scale: Gives the PD of an exposure that has only a rating. By default that of the run in `capital`,
            else `sp`.
        lgd_table: Gives the LGD of an exposure that has none, by seniority. By default the preset `carty-
            lieberman`.
        scorecard: A scorecard run that gives the exposure its PD, from its other columns.
        transition_matrix: Gives each rating its PDs over time. By default that of a migration run in `capital`;
            else, without a curve, the same PD holds in every year.
        survival_curve: Instead of `transition_matrix`. An exposure's segment is its `pd_curve`, else its
            `rating`.
        keep: Whether to store the request and the response as a run. Only a kept quote can be booked.
        rerate: Whether a loan's own `pd` or `rating` replaces its obligor's in the run. If not, one that differs
            is rejected.
        limits: The limits that each loan is checked against, on the portfolio and its bookings.
        portfolio_id: The portfolio of `limits` and of bookings. By default that of the run in `capital`.
        rwa: For a limit on RWA: a Basel run of the portfolio, or `{regime}`. By default the rules or the label in
            `capital`.
        policy: A saved `pricing_policy`, which gives the fields that the request leaves out. `name@2` is its
            second version.
        periods: Whether the response lists each period.
    """


@model_function
def pricing_batch(
    *,
    loans: Sequence[Fields] | Frame,
    capital: Fields | HasId = ...,
    hurdle_rate: float = ...,
    funding_rate: float | None = None,
    funding_curve: Fields | str | None = None,
    operating_cost: float = 0,
    upfront_cost: float = 0,
    tax_rate: float = 0,
    capital_return: float | None = None,
    net_collateral: bool = True,
    collateral_discount: float = 0,
    as_of: date | str | None = None,
    currency: str | None = None,
    eur_rate: float | None = None,
    rating_scale: Fields | HasId | str | None = None,
    lgd_table: Fields | str | HasId | None = None,
    scorecard: Fields | HasId | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    survival_curve: Fields | str | HasId | None = None,
    keep: bool = False,
    rerate: bool = False,
    limits: Sequence[Fields] | Frame = ...,
    portfolio_id: Stored | None = None,
    rwa: Fields | HasId | None = None,
    policy: str | None = None,
    skip_invalid: bool = False,
    periods: bool = False,
    reference: str | None = None,
) -> BatchQuoteReply:
    """Run the model `pricing/batch`.

    Quotes for many loans.

    Keywords:
        loans: The loans. Each is priced as if it were the only new loan.
        capital: `{regime}` for regulatory capital, or `{run_id}` for the capital in a run.
        hurdle_rate: The yearly return on capital, after tax, that the bank requires.
        funding_rate: The annual cost of funds, on the same basis as the loan's rate.
        funding_curve: Instead of `funding_rate`: each period is funded at this curve's forward rate.
        operating_cost: The annual operating cost, as a share of the balance.
        upfront_cost: The cost of granting one loan, as an amount.
        tax_rate: The tax rate on profit. A loss saves tax at the same rate.
        capital_return: What capital earns before tax. By default the cost of the funds that it replaces.
        net_collateral: Whether `lgd` applies only to what `collateral_value` leaves uncovered. Use false if `lgd`
            allows for it.
        collateral_discount: The share of `collateral_value` that is lost when it is sold.
        as_of: Today's date. A `maturity_date`, and a rule that is being phased in, need it.
        currency: The currency of every amount. By default that of the run in `capital`, else EUR.
        eur_rate: Euros for one unit of `currency`. A rule with a threshold in euros needs it.
        rating_scale: Gives the PD of an exposure that has only a rating. By default that of the run in `capital`,
            else `sp`.
        lgd_table: Gives the LGD of an exposure that has none, by seniority. By default the preset `carty-
            lieberman`.
        scorecard: A scorecard run that gives the exposure its PD, from its other columns.
        transition_matrix: Gives each rating its PDs over time. By default that of a migration run in `capital`;
            else, without a curve, the same PD holds in every year.
        survival_curve: Instead of `transition_matrix`. An exposure's segment is its `pd_curve`, else its
            `rating`.
        keep: Whether to store the request and the response as a run. Only a kept quote can be booked.
        rerate: Whether a loan's own `pd` or `rating` replaces its obligor's in the run. If not, one that differs
            is rejected.
        limits: The limits that each loan is checked against, on the portfolio and its bookings.
        portfolio_id: The portfolio of `limits` and of bookings. By default that of the run in `capital`.
        rwa: For a limit on RWA: a Basel run of the portfolio, or `{regime}`. By default the rules or the label in
            `capital`.
        policy: A saved `pricing_policy`, which gives the fields that the request leaves out. `name@2` is its
            second version.
        skip_invalid: Whether the errors of invalid loans are listed beside the other quotes. If not, the whole
            batch is rejected.
        periods: Whether each quote lists its periods.
        reference: The caller's own text, by which a kept batch can be found.
    """


@model_function
def pricing_risk_margin(
    *,
    maturity: float,
    lgd: float,
    amortisation: Literal["bullet", "linear"] = "bullet",
    collateral_share: float = 0,
    discount_rate: float = 0,
    pd: float | None = None,
    hazard: float | None = None,
    term_pd: float | None = None,
    survival_curve: Fields | str | HasId | None = None,
    transition_matrix: Fields | str | HasId | None = None,
    rating: str | None = None,
) -> RiskMarginReply:
    """Run the model `pricing/risk-margin`.

    The margin that covers a loan's expected loss.

    Keywords:
        maturity: The loan's term in years.
        lgd: The LGD of the part that collateral does not cover.
        amortisation: How the loan is repaid. A linear loan is repaid continuously.
        collateral_share: The collateral's value over the amount lent.
        discount_rate: The continuously compounded discount rate.
        pd: The one-year PD, at a constant hazard.
        hazard: A constant annual default intensity.
        term_pd: The probability of default before maturity, with any moment as likely as another.
        survival_curve: A survival curve, such as a Kaplan-Meier estimate.
        transition_matrix: A Markov chain. Within one of its periods, any moment of default is as likely as
            another.
        rating: The borrower's row of the matrix, or segment of the survival curve.
    """


@model_function
def pricing_merton(
    *,
    loan: float,
    asset_value: float,
    asset_volatility: float,
    drift: float,
    maturity: float = 1,
    required_return: float = 0,
    repayment: float | None = None,
) -> MertonLoanReply:
    """Run the model `pricing/merton`.

    The rate that a loan to a firm needs, by Merton's model.

    Keywords:
        loan: The amount lent.
        asset_value: The value of the firm's assets, including the loan's proceeds.
        asset_volatility: The annual volatility of the assets.
        drift: The assets' expected return, continuously compounded.
        maturity: The years until the loan is repaid, with its interest, in one sum.
        required_return: What the lender must expect to earn, compounded yearly.
        repayment: An offered repayment: the sum that is due at maturity.
    """


@model_function
def instruments_merton(
    *,
    rate: float,
    asset_value: float,
    asset_volatility: float,
    debt: float,
    drift: float | None = None,
    maturity: float = 1,
) -> MertonReply:
    """Run the model `instruments/merton`.

    A firm's PD, recovery and spread by Merton's model.

    Keywords:
        rate: The risk-free rate, continuous. Values and spreads use it.
        asset_value: The market value of the firm's assets.
        asset_volatility: The annual volatility of the assets.
        debt: The amount that is due at maturity.
        drift: The assets' expected return, continuous. PDs and recoveries use it. By default `rate`, with a
            warning.
        maturity: The years until the debt is due.
    """


@model_function
def instruments_kmv(
    *,
    rate: float,
    drift: float | None = None,
    maturity: float = 1,
    equity_value: float | None = None,
    equity_volatility: float | None = None,
    prices: Sequence[float] | SupportsToList | None = None,
    shares: float = 1,
    prices_per_year: float = 252,
    debt: float | None = None,
    short_term_debt: float | None = None,
    long_term_debt: float | None = None,
    pd_table: Fields | str | None = None,
) -> KmvReply:
    """Run the model `instruments/kmv`.

    A firm's assets, distance to default and PD from its equity.

    Keywords:
        rate: The risk-free rate, continuous. Values and spreads use it.
        drift: The assets' expected return, continuous. PDs and recoveries use it. By default `rate`, with a
            warning.
        maturity: The years until the debt is due.
        equity_value: The market value of all shares. It goes with `equity_volatility`.
        equity_volatility: The annual volatility of the equity.
        prices: The share price at even intervals, oldest first, in place of `equity_value` and
            `equity_volatility`.
        shares: The number of shares, by which `prices` are multiplied.
        prices_per_year: The number of `prices` in a year: 252 for trading days, or 52 for weeks.
        debt: The default point.
        short_term_debt: The debt due within a year, in place of `debt`. The default point is this plus half of
            `long_term_debt`.
        long_term_debt: The debt due after more than a year.
        pd_table: A table that maps the distance to default to `pd`. Without it, the normal distribution is used.
    """


@model_function
def instruments_black_cox(
    *,
    rate: float,
    asset_value: float,
    asset_volatility: float,
    debt: float,
    barrier: float,
    drift: float | None = None,
    maturity: float = 1,
    barrier_growth: float = 0,
) -> BlackCoxReply:
    """Run the model `instruments/black-cox`.

    A firm's PD and spread when it defaults on first touching a barrier.

    Keywords:
        rate: The risk-free rate, continuous. Values and spreads use it.
        asset_value: The market value of the firm's assets.
        asset_volatility: The annual volatility of the assets.
        debt: The amount that is due at maturity.
        barrier: The firm defaults when its assets first touch this.
        drift: The assets' expected return, continuous. PDs and recoveries use it. By default `rate`, with a
            warning.
        maturity: The years until the debt is due.
        barrier_growth: With t years left, the barrier is `barrier` × exp(−`barrier_growth` × t).
    """


@model_function
def instruments_jarrow_turnbull(
    *,
    maturity: float,
    recovery: float,
    nominal: float = 100,
    coupon: float = 0,
    coupon_frequency: float = 1,
    hazard: float | None = None,
    survival_curve: Fields | str | HasId | None = None,
    segment: str | None = None,
    rate: float | None = None,
    zero_curve: Fields | str | None = None,
) -> JarrowTurnbullReply:
    """Run the model `instruments/jarrow-turnbull`.

    A risky bond's price under four recovery conventions.

    Keywords:
        maturity: The remaining term in years. Coupon dates are counted back from it.
        recovery: The share that is recovered in default. Each recovery convention defines what it is a share of.
        nominal: The face value.
        coupon: The yearly coupon, as a share of `nominal`.
        coupon_frequency: The number of coupons a year.
        hazard: The risk-neutral default intensity per year.
        survival_curve: The issuer's survival curve, in place of `hazard`.
        segment: The segment of the survival curve to use.
        rate: The risk-free rate, continuous.
        zero_curve: The risk-free zero curve, in place of `rate`.
    """


@model_function
def instruments_hazard(
    *,
    recovery: float,
    maturity: float | Sequence[float] | SupportsToList = 1,
    spread: float | Sequence[float] | SupportsToList | None = None,
    hazard: float | Sequence[float] | SupportsToList | None = None,
    pd: float | Sequence[float] | SupportsToList | None = None,
    convention: Literal["market", "treasury"] = "market",
) -> HazardReply:
    """Run the model `instruments/hazard`.

    Hazard, spread and PD, each from any one of them.

    Keywords:
        recovery: The share that is recovered in default.
        maturity: The maturity in years. An increasing list makes a term structure.
        spread: A zero-coupon bond's continuous yield above the risk-free rate.
        hazard: The mean default intensity until maturity.
        pd: The probability of default by maturity.
        convention: What is recovered: a share of the market value, so that spread = hazard × (1 − recovery), or
            of a risk-free bond (`treasury`).
    """


@model_function
def instruments_bootstrap(
    *,
    tenors: Sequence[float] | SupportsToList | None = None,
    par_yields: Sequence[float] | SupportsToList | None = None,
    bonds: Sequence[Fields] | Frame | None = None,
    clean_prices: bool = False,
    coupon_frequency: float = 1,
    compounding: Literal["annual", "semiannual", "quarterly", "monthly", "continuous"] = "continuous",
    horizon: float = 1,
) -> BootstrapReply:
    """Run the model `instruments/bootstrap`.

    Zero and forward curves from par yields or bond prices.

    Keywords:
        tenors: The maturities of `par_yields`, in years.
        par_yields: The coupons at which new bonds would sell at par.
        bonds: Bonds with their prices, in place of `tenors` and `par_yields`.
        clean_prices: Whether the bonds' prices leave out accrued interest.
        coupon_frequency: The number of coupons a year.
        compounding: The compounding of the rates in the response.
        horizon: The time in years at which `horizon_rates` start.
    """


@model_function
def instruments_bond(
    *,
    maturity: float,
    nominal: float = 100,
    coupon: float = 0,
    coupon_frequency: float = 1,
    price: float | None = None,
    yield_to_maturity: float | None = None,
    zero_curve: Fields | str | None = None,
    rating: str | None = None,
    lgd: float | None = None,
    lgd_sd: float = 0,
    horizon: float = 1,
    transition_matrix: Fields | str | HasId | None = None,
    curves: Fields | str | None = None,
    zero_curves: Fields | None = None,
) -> BondReply:
    """Run the model `instruments/bond`.

    A bond's price, duration, and value at the horizon by rating.

    Keywords:
        maturity: The remaining term in years. Coupon dates are counted back from it.
        nominal: The face value.
        coupon: The yearly coupon, as a share of `nominal`.
        coupon_frequency: The number of coupons a year.
        price: Today's value of the nominal, with accrued interest.
        yield_to_maturity: The yield, in place of `price`. It is compounded as often as coupons are paid.
        zero_curve: The curve to discount on, in place of `price`.
        rating: Today's rating.
        lgd: A defaulted bond is worth (1 − `lgd`) × `nominal`. It goes with `rating`.
        lgd_sd: The standard deviation of `lgd`.
        horizon: The risk horizon in years.
        transition_matrix: The rating transition matrix. By default it is the preset `sp`.
        curves: The interest rates by rating. By default they are the preset `vojtova-2012`.
        zero_curves: Today's zero curve of each rating, in place of `curves`. Coupons paid before the horizon are
            then reinvested.
    """


@model_function
def instruments_basket(
    *,
    pds: Sequence[float] | SupportsToList | None = None,
    hazards: Sequence[float] | SupportsToList | None = None,
    correlation: float | None = None,
    loadings: Sequence[float] | SupportsToList | None = None,
    maturity: float = 1,
    recovery: float | None = None,
    rate: float | None = None,
    payment_frequency: float = 4,
) -> BasketReply:
    """Run the model `instruments/basket`.

    The n-th default among correlated obligors, and its fair spread.

    Keywords:
        pds: Each obligor's probability of default by `maturity`.
        hazards: Each obligor's constant default intensity per year, in place of `pds`.
        correlation: The asset correlation of any two obligors.
        loadings: Each obligor's factor loading, in place of `correlation`. Two obligors' correlation is their
            loadings' product.
        maturity: The term of the basket in years.
        recovery: The share that is recovered from any obligor. Give it with `rate` to get the spreads.
        rate: The risk-free rate, continuous.
        payment_frequency: The number of premiums a year. They are paid in arrears and accrued to default.
    """


@model_function
def marginal_scr(
    run: LocalRun[object], /, *, buy: Sequence[Fields] | Frame = ..., sell: Fields = ..., funds: Fields = ...
) -> MarginalScr:
    """Run the model `marginal-scr`.

    The change in a Solvency II run's SCR from a trade.

    Keywords:
        buy: New holdings, with the columns of `exposures`. A `group_id` that is already held joins that single
            name.
        sell: The share of each holding that is sold, by `id`.
        funds: The holdings of funds that are bought.
    """


@model_function
def predictions(
    run: LocalRun[object],
    /,
    *,
    dataset_id: Stored | None = None,
    records: Sequence[Fields] | Frame | None = None,
    reasons: int = 3,
) -> Predictions:
    """Run the model `predictions`.

    The PDs, scores and reasons that a scorecard gives to new rows.

    Keywords:
        reasons: The largest number of reason codes to give for each row.
    """


if not TYPE_CHECKING:  # a type checker would otherwise accept any name
    __getattr__, __dir__ = find_function, list_names
