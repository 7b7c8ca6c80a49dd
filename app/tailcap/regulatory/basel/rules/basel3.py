"""Final Basel III: the Basel Framework as in force from 1 January 2023."""

from tailcap.regulatory.basel.rules import structure
from tailcap.regulatory.basel.rules.structure import LegalText, LoanSplit, LtvBands, SecuredPart, Slotting, percent

text = LegalText("")

_IRB = structure.IrbRules(
    wholesale_formula=text.checked("corporate, sovereign and bank formula", "CRE31.5"),
    retail_formula=text.checked("retail formula", "CRE31.14–31.16"),
    defaulted=text.checked("K is LGD less the best estimate of loss", "CRE31.3"),
    scaling=None,
    scales_everything=text.checked(False, "CRE30.4"),
    sme_correlation=text.checked("lowered for sales below EUR 50 million", "CRE31.8"),
    hvcre_correlation=text.checked(0.30, "CRE31.11"),
    financial_multiplier=text.checked(1.25, "CRE31.7"),
    large_financial=text.checked(structure.Threshold(amount=100e9, currency="USD"), "CRE31.7"),
    commercial_mortgage_is_mortgage=text.checked(False, "CRE31.14"),
    qrre_limit=text.checked(100_000.0, "CRE30.23"),
    pd_floor=text.checked(0.0005, "CRE32.4"),
    retail_pd_floor=text.checked(0.0005, "CRE32.58"),
    revolver_pd_floor=text.checked(0.001, "CRE32.58"),
    regional_pd_floor=None,
    senior_lgd=text.checked(0.45, "CRE32.6"),
    corporate_senior_lgd=text.checked(0.40, "CRE32.6"),
    subordinated_lgd=text.checked(0.75, "CRE32.7"),
    covered_bond_lgd=None,
    secured=text.checked(
        {
            "receivables": SecuredPart(haircut=0.4, cover=1, senior_lgd=0.20, subordinated_lgd=0.20),
            "property": SecuredPart(haircut=0.4, cover=1, senior_lgd=0.20, subordinated_lgd=0.20),
            "physical": SecuredPart(haircut=0.4, cover=1, senior_lgd=0.25, subordinated_lgd=0.25),
        },
        "CRE32.10–32.14",
    ),
    least_physical_cover=None,
    haircuts_on_all_collateral=text.checked(True, "CRE32.10, 32.12"),
    lgd_floors=structure.LgdFloors(
        corporate=text.checked(0.25, "CRE32.16"),
        regional=None,
        qrre=text.checked(0.50, "CRE32.58"),
        other_retail=text.checked(0.30, "CRE32.58"),
        mortgage=text.checked(0.05, "CRE32.58"),
        secured=text.checked({"financial": 0.0, "receivables": 0.1, "property": 0.1, "physical": 0.15}, "CRE32.17"),
        specialised_scale=None,
    ),
    average_lgd_floors=None,
    mortgage_lgd_floor=None,
    foundation_ccf=None,
    own_ccf_floor=text.checked(0.5, "CRE32.36"),
    advanced_turnover_limit=text.checked(500e6, "CRE30.34"),
    foundation_maturity=text.checked({"loan": 2.5, "repo": 0.5}, "CRE32.44"),
    maturity_bounds=text.checked((1.0, 5.0), "CRE32.46"),
    short_maturity_days=text.checked(1.0, "CRE32.51–32.52"),
    netted_maturity_days=text.checked({"repo": 5.0, "capital_market": 10.0}, "CRE32.54"),
    revolving_to_termination=text.checked(True, "CRE32.50"),
    slotting=text.checked(
        Slotting(weights=percent(70, 90, 115, 250, 0), losses=percent(0.4, 0.8, 2.8, 8, 50)), "CRE33.2, 33.9"
    ),
    short_slotting=text.checked(
        Slotting(weights=percent(50, 70, 115, 250, 0), losses=percent(0, 0.4, 2.8, 8, 50)), "CRE33.4, 33.10"
    ),
    short_slotting_years=text.checked(2.5, "CRE33.4"),
    hvcre_slotting=text.checked(
        Slotting(weights=percent(95, 120, 140, 250, 0), losses=percent(0.4, 0.4, 2.8, 8, 50)), "CRE33.5, 33.11"
    ),
    short_hvcre_slotting=text.checked(
        Slotting(weights=percent(70, 95, 140, 250, 0), losses=percent(0.4, 0.4, 2.8, 8, 50)), "CRE33.7, 33.12"
    ),
    equity=None,
    double_default=None,
    shortfall_from_cet1=text.second_hand(1.0, "CAP30.13"),
    excess_cap=text.second_hand(0.006, "CAP10.19"),
    defaulted_excess_apart=text.checked(False, "CRE35.8–35.9"),
)

_OBLIGORS = structure.RatedWeights(
    several_ratings=text.second_hand("the higher weight of the best two", "CRE21.10–21.11"),
    sovereign=text.checked(percent(0, 20, 50, 100, 100, 150, 100), "CRE20.7"),
    eea_sovereign=None,
    eea_regional=None,
    listed_body=text.checked(0.0, "CRE20.10, 20.14"),
    by_sovereign=text.checked(percent(20, 50, 100, 100, 100, 150, 100), "CRE20.11"),
    public_sector=text.checked(percent(20, 50, 50, 100, 100, 150, 50), "CRE20.11"),
    unrated_public_sector_by_sovereign=False,
    short_public_sector=None,
    development_bank=text.checked(percent(20, 30, 50, 100, 100, 150, 50), "CRE20.15"),
    bank=text.checked(percent(20, 30, 50, 100, 100, 150), "CRE20.18"),
    short_bank=text.checked(percent(20, 20, 20, 50, 50, 150), "CRE20.18"),
    short_term_years=text.checked(0.25, "CRE20.19"),
    short_trade_years=text.checked(0.5, "CRE20.19"),
    rated_short_term_is_residual=False,
    unrated_bank_by_sovereign=False,
    unrated_sovereign_floor=None,
    scra=text.checked(
        structure.ScraRules(
            weights=percent(40, 75, 150),
            short_term=percent(20, 50, 150),
            strong_weight=0.3,
            strong_cet1_ratio=0.14,
            strong_leverage_ratio=0.05,
        ),
        "CRE20.21, 20.32",
    ),
    corporate=text.checked(percent(20, 50, 75, 100, 150, 150, 100), "CRE20.43"),
    corporate_sme=text.checked(0.85, "CRE20.47"),
    specialised=text.checked(
        {"object": 1.0, "commodity": 1.0, "pre_operational": 1.3, "operational": 1.0, "high_quality": 0.8}, "CRE20.51"
    ),
    short_term_issue=text.second_hand(percent(20, 50, 100, 150), "CRE21.16"),
    covered_bond=text.checked(percent(10, 20, 20, 50, 50, 100), "CRE20.38"),
    unrated_covered_bond=text.checked(
        {0.2: 0.1, 0.3: 0.15, 0.4: 0.2, 0.5: 0.25, 0.75: 0.35, 1.0: 0.5, 1.5: 1.0}, "CRE20.38"
    ),
    retail=text.checked(0.75, "CRE20.68"),
    transactor=text.checked(0.45, "CRE20.68"),
    salary_backed=None,
    retail_limit=text.checked(1e6, "CRE20.65"),
    retail_limit_counts_undrawn=True,
    large_retail=text.checked(1.0, "CRE20.68"),
)

_HOME_LIMITS = percent(50, 60, 80, 90, 100)

_STANDARDISED = structure.StandardisedRules(
    obligors=_OBLIGORS,
    sme_turnover=text.checked(50e6, "CRE20.47"),
    residential=structure.PropertyRules(
        flat=None,
        whole_loan=text.checked(
            LtvBands(limits=_HOME_LIMITS, weights=percent(20, 25, 30, 40, 50, 70), at_most_borrower=False), "CRE20.82"
        ),
        split=text.checked(LoanSplit(share=0.55, weight=0.2, at_most_borrower=False), "CRE20.83"),
        rented=text.checked(
            LtvBands(limits=_HOME_LIMITS, weights=percent(30, 35, 45, 60, 75, 105), at_most_borrower=False), "CRE20.84"
        ),
        defaulted=text.second_hand(1.0, "CRE20.107"),
    ),
    commercial=structure.PropertyRules(
        flat=None,
        whole_loan=text.checked(LtvBands(limits=(0.6,), weights=(0.6, None), at_most_borrower=True), "CRE20.85"),
        split=text.checked(LoanSplit(share=0.55, weight=0.6, at_most_borrower=True), "CRE20.86"),
        rented=text.checked(
            LtvBands(limits=percent(60, 80), weights=percent(70, 90, 110), at_most_borrower=False), "CRE20.87"
        ),
        defaulted=None,
    ),
    unqualified_property=text.checked("the borrower's weight", "CRE20.89"),
    unqualified_rented=text.checked(1.5, "CRE20.89"),
    individual_rest=text.checked(0.75, "CRE20.89"),
    junior_multiplier=text.second_hand(1.25, "CRE20.75"),
    few_rented_homes=None,
    adc=text.checked({"other": 1.5, "presold": 1.0}, "CRE20.90–20.91"),
    defaulted=text.checked(
        structure.DefaultedWeights(weight=1.5, provided_weight=1.0, provided_share=0.2, of_unsecured_part=False),
        "CRE20.106",
    ),
    defaulted_mortgage_is_split=False,
    well_provided=text.second_hand((0.5, 0.5), "CRE20.106"),
    subordinated=text.checked(1.5, "CRE20.60"),
    high_risk=None,
    equity=text.checked({2023: 1.0, 2024: 1.3, 2025: 1.6, 2026: 1.9, 2027: 2.2, 2028: 2.5}, "CRE20.57, 90.1"),
    speculative_equity=text.checked(
        {2023: 1.0, 2024: 1.6, 2025: 2.2, 2026: 2.8, 2027: 3.4, 2028: 4.0}, "CRE20.57, 90.1"
    ),
    prior_equity=None,
    other_assets=text.checked({"cash": 0.0, "gold": 0.0, "in_collection": 0.2, "other": 1.0}, "CRE20.110"),
    currency_mismatch=text.checked(
        structure.CurrencyMismatch(multiplier=1.5, cap=1.5, hedged_share=0.9), "CRE20.92–20.93"
    ),
    ccf=text.checked(
        {
            "credit_substitute": 1.0,
            "forward_purchase": 1.0,
            "issuance_facility": 0.5,
            "performance_bond": 0.5,
            "commitment": 0.4,
            "trade": 0.2,
            "trade_guarantee": 0.5,
        },
        "CRE20.95–20.99",
    ),
    short_commitment_ccf=None,
    cancellable_ccf=text.checked({2023: 0.1}, "CRE20.100"),
)

_MITIGATION = structure.MitigationRules(
    comprehensive=text.checked(
        structure.Haircuts(
            terms=(1, 3, 5, 10),
            sovereign=(percent(0.5, 2, 2, 4, 4), percent(1, 3, 3, 6, 6), percent(1, 3, 3, 6, 6), (0.15,) * 5),
            other_issuer=(percent(1, 3, 4, 6, 12), percent(2, 4, 6, 12, 20), percent(2, 4, 6, 12, 20)),
            others={"cash": 0.0, "gold": 0.2, "main_index_equity": 0.2, "listed_equity": 0.3},
        ),
        "CRE22.46, 22.49",
    ),
    holding_days=text.checked({"loan": 20.0, "repo": 5.0, "capital_market": 10.0}, "CRE22.57, 22.59"),
    currency_haircut=text.checked(0.08, "CRE22.52, 22.82"),
    simple_types=text.second_hand(
        ("cash", "gold", "sovereign_bond", "bank_bond", "corporate_bond", "main_index_equity"), "CRE22.34"
    ),
    simple_floor=text.checked(0.2, "CRE22.33, 22.39"),
    maturity_mismatch=text.checked(
        structure.MaturityMismatch(least_residual=0.25, least_original=1, longest=5), "CRE22.12–22.13"
    ),
    substitution=text.checked("the covered part takes the guarantor's weight", "CRE22.79, 32.24"),
    without_restructuring=text.second_hand(0.6, "CRE22.75"),
    bought_basket=None,
    basket_counts_loss=False,
    sold_basket_cap=text.second_hand(12.5, "CRE20.102"),
)

BASEL3 = structure.RegimeRules(
    title="Final Basel III: the Basel Framework as in force from 1 January 2023",
    irb=_IRB,
    standardised=_STANDARDISED,
    mitigation=_MITIGATION,
    sme_factor=None,
    infrastructure_factor=None,
    floor=structure.FloorRules(
        factor=text.checked({2023: 0.5, 2024: 0.55, 2025: 0.6, 2026: 0.65, 2027: 0.7, 2028: 0.725}, "RBC20.4, 90.1"),
        cap=text.checked(1.25, "RBC90.2"),
        unrated_corporate=None,
        unrated_corporate_pd=None,
        mortgage=None,
        mortgage_upper_share=None,
        mortgage_upper_weight=None,
        relief_ends=None,
    ),
    capital=structure.CapitalRules(
        minima=text.checked({"cet1": 0.045, "tier1": 0.06, "total": 0.08}, "RBC20.1"),
        conservation_buffer=text.checked(0.025, "RBC30.2"),
        retained_by_quartile=text.second_hand(percent(100, 80, 60, 40), "RBC30.4"),
        tier2_cap=None,
    ),
    options={
        "public_sector_by_sovereign": "CRE20.11",
        "home_sovereign": "CRE20.8",
        "loan_splitting": "CRE20.83, 20.86",
        "well_provided_defaults": "CRE20.106",
        "measured_foundation_maturity": "CRE32.44",
        "short_slotting": "CRE33.4, 33.7",
        "floor_cap": "RBC90.2",
        "ccf_before_mitigation": "national practice",
    },
)
