"""Basel II: the comprehensive version of June 2006."""

from tailcap.regulatory.basel.rules import structure
from tailcap.regulatory.basel.rules.structure import LegalText, SecuredPart, Slotting, percent

text = LegalText("Basel II, paragraph ")

_IRB = structure.IrbRules(
    wholesale_formula=text.checked("corporate, sovereign and bank formula", "272"),
    retail_formula=text.checked("retail formula", "328–330"),
    defaulted=text.checked("K is LGD less the best estimate of loss", "272"),
    scaling=text.second_hand(1.06, "44"),
    scales_everything=text.second_hand(True, "44"),
    sme_correlation=text.second_hand("lowered for sales below EUR 50 million", "273"),
    hvcre_correlation=text.second_hand(0.30, "283"),
    financial_multiplier=None,
    large_financial=None,
    commercial_mortgage_is_mortgage=text.second_hand(False, "328"),
    qrre_limit=text.second_hand(100_000.0, "234"),
    pd_floor=text.checked(0.0003, "285"),
    retail_pd_floor=text.second_hand(0.0003, "331"),
    revolver_pd_floor=None,
    regional_pd_floor=None,
    senior_lgd=text.checked(0.45, "287"),
    corporate_senior_lgd=text.checked(0.45, "287"),
    subordinated_lgd=text.checked(0.75, "288"),
    covered_bond_lgd=None,
    secured=text.second_hand(
        {
            "receivables": SecuredPart(haircut=0, cover=1.25, senior_lgd=0.35, subordinated_lgd=None),
            "property": SecuredPart(haircut=0, cover=1.4, senior_lgd=0.35, subordinated_lgd=None),
            "physical": SecuredPart(haircut=0, cover=1.4, senior_lgd=0.40, subordinated_lgd=None),
        },
        "295",
    ),
    least_physical_cover=text.second_hand(0.3, "295"),
    haircuts_on_all_collateral=text.second_hand(False, "291"),
    lgd_floors=None,
    average_lgd_floors=None,
    mortgage_lgd_floor=text.checked(0.10, "266"),
    foundation_ccf=text.second_hand({"commitment": 0.75, "issuance_facility": 0.75}, "312"),
    own_ccf_floor=None,
    advanced_turnover_limit=None,
    foundation_maturity=text.second_hand({"loan": 2.5, "repo": 0.5}, "318"),
    maturity_bounds=text.second_hand((1.0, 5.0), "320"),
    short_maturity_days=text.second_hand(1.0, "321–322"),
    netted_maturity_days=text.second_hand({"repo": 5.0, "capital_market": 10.0}, "323"),
    revolving_to_termination=None,
    slotting=text.second_hand(
        Slotting(weights=percent(70, 90, 115, 250, 0), losses=percent(0.4, 0.8, 2.8, 8, 50)), "275, 377"
    ),
    short_slotting=text.second_hand(
        Slotting(weights=percent(50, 70, 115, 250, 0), losses=percent(0, 0.4, 2.8, 8, 50)), "277, 378"
    ),
    short_slotting_years=text.second_hand(2.5, "277"),
    hvcre_slotting=text.second_hand(
        Slotting(weights=percent(95, 120, 140, 250, 0), losses=percent(0.4, 0.4, 2.8, 8, 50)), "280, 379"
    ),
    short_hvcre_slotting=text.second_hand(
        Slotting(weights=percent(70, 95, 140, 250, 0), losses=percent(0.4, 0.4, 2.8, 8, 50)), "282, 379"
    ),
    equity=text.second_hand(
        structure.SimpleEquity(
            weights={"listed": 3.0, "unlisted": 4.0, "diversified_private": 4.0, "speculative": 4.0},
            losses={"listed": 0.0, "unlisted": 0.0, "diversified_private": 0.0, "speculative": 0.0},
        ),
        "344",
    ),
    double_default=text.second_hand((0.15, 160.0), "284(ii)"),
    shortfall_from_cet1=text.checked(0.5, "43"),
    excess_cap=text.checked(0.006, "43"),
    defaulted_excess_apart=text.memory(False, "384–385"),
)

_OBLIGORS = structure.RatedWeights(
    several_ratings=text.second_hand("the higher weight of the best two", "96–98"),
    sovereign=text.second_hand(percent(0, 20, 50, 100, 100, 150, 100), "53"),
    eea_sovereign=None,
    eea_regional=None,
    listed_body=text.checked(0.0, "56, 59"),
    by_sovereign=text.checked(percent(20, 50, 100, 100, 100, 150, 100), "61"),
    public_sector=text.checked(percent(20, 50, 50, 100, 100, 150, 50), "57"),
    unrated_public_sector_by_sovereign=False,
    short_public_sector=None,
    development_bank=text.checked(percent(20, 50, 50, 100, 100, 150, 50), "59"),
    bank=text.checked(percent(20, 50, 50, 100, 100, 150, 50), "63"),
    short_bank=text.checked(percent(20, 20, 20, 50, 50, 150, 20), "62–63"),
    short_term_years=text.checked(0.25, "62"),
    short_trade_years=None,
    rated_short_term_is_residual=False,
    unrated_bank_by_sovereign=False,
    unrated_sovereign_floor=text.checked(True, "60, 66"),
    scra=None,
    corporate=text.second_hand(percent(20, 50, 100, 100, 150, 150, 100), "66"),
    corporate_sme=None,
    specialised=None,
    short_term_issue=text.second_hand(percent(20, 50, 100, 150), "103"),
    covered_bond=None,
    unrated_covered_bond=None,
    retail=text.second_hand(0.75, "69"),
    transactor=None,
    salary_backed=None,
    retail_limit=text.second_hand(1e6, "70"),
    retail_limit_counts_undrawn=True,
    large_retail=text.second_hand(1.0, "81"),
)

_STANDARDISED = structure.StandardisedRules(
    obligors=_OBLIGORS,
    sme_turnover=text.second_hand(50e6, "273"),
    residential=structure.PropertyRules(
        flat=text.second_hand(0.35, "72"),
        whole_loan=None,
        split=None,
        rented=None,
        defaulted=text.second_hand(1.0, "78"),
    ),
    commercial=structure.PropertyRules(
        flat=text.memory(1.0, "74"), whole_loan=None, split=None, rented=None, defaulted=None
    ),
    unqualified_property=text.second_hand("the borrower's weight", "72–73"),
    unqualified_rented=None,
    individual_rest=None,
    junior_multiplier=None,
    few_rented_homes=None,
    adc=None,
    defaulted=text.second_hand(
        structure.DefaultedWeights(weight=1.5, provided_weight=1.0, provided_share=0.2, of_unsecured_part=False), "75"
    ),
    defaulted_mortgage_is_split=False,
    well_provided=text.second_hand((0.5, 0.5), "75"),
    subordinated=None,
    high_risk=text.second_hand(1.5, "80"),
    equity=text.second_hand({2006: 1.0}, "81"),
    speculative_equity=text.second_hand({2006: 1.5}, "80"),
    prior_equity=None,
    other_assets=text.second_hand({"cash": 0.0, "gold": 0.0, "in_collection": 0.2, "other": 1.0}, "81"),
    currency_mismatch=None,
    ccf=text.second_hand(
        {
            "credit_substitute": 1.0,
            "forward_purchase": 1.0,
            "issuance_facility": 0.5,
            "performance_bond": 0.5,
            "commitment": 0.5,
            "trade": 0.2,
            "trade_guarantee": 0.5,
        },
        "83–85",
    ),
    short_commitment_ccf=text.second_hand(0.2, "83"),
    cancellable_ccf=text.second_hand({2006: 0.0}, "83"),
)

_MITIGATION = structure.MitigationRules(
    comprehensive=text.second_hand(
        structure.Haircuts(
            terms=(1, 5),
            sovereign=(percent(0.5, 2, 4), percent(1, 3, 6), percent(1, 3, 6), percent(15, 15, 15)),
            other_issuer=(percent(1, 4, 8), percent(2, 6, 12), percent(2, 6, 12)),
            others={"cash": 0.0, "gold": 0.15, "main_index_equity": 0.15, "listed_equity": 0.25},
        ),
        "147, 151",
    ),
    holding_days=text.second_hand({"loan": 20.0, "repo": 5.0, "capital_market": 10.0}, "167–169"),
    currency_haircut=text.second_hand(0.08, "152, 200"),
    simple_types=text.second_hand(
        ("cash", "gold", "sovereign_bond", "bank_bond", "corporate_bond", "main_index_equity"), "145, 182"
    ),
    simple_floor=text.second_hand(0.2, "182–185"),
    maturity_mismatch=text.second_hand(
        structure.MaturityMismatch(least_residual=0.25, least_original=1, longest=5), "204–205"
    ),
    substitution=text.second_hand("the covered part takes the guarantor's weight", "196, 303"),
    without_restructuring=text.second_hand(0.6, "192"),
    bought_basket=text.checked("covers the name with the n-th lowest RWA", "207, 209"),
    basket_counts_loss=False,
    sold_basket_cap=text.second_hand(12.5, "208, 210"),
)

BASEL2 = structure.RegimeRules(
    title="Basel II: the comprehensive version of June 2006",
    irb=_IRB,
    standardised=_STANDARDISED,
    mitigation=_MITIGATION,
    sme_factor=None,
    infrastructure_factor=None,
    floor=None,
    capital=structure.CapitalRules(
        minima=text.second_hand({"tier1": 0.04, "total": 0.08}, "40"),
        conservation_buffer=None,
        retained_by_quartile=None,
        tier2_cap=text.second_hand(1.0, "40"),
    ),
    options={
        "banks_by_sovereign": "Basel II, paragraph 61",
        "public_sector_by_sovereign": "Basel II, paragraph 57",
        "home_sovereign": "Basel II, paragraph 54",
        "well_provided_defaults": "Basel II, paragraph 75",
        "measured_foundation_maturity": "Basel II, paragraph 318",
        "short_slotting": "Basel II, paragraphs 277 and 282",
        "ccf_before_mitigation": "national practice",
    },
)
