"""The Capital Requirements Regulation, (EU) 575/2013, as it stood at the end of 2024."""

from tailcap.regulatory.basel.rules import structure
from tailcap.regulatory.basel.rules.structure import LegalText, LoanSplit, SecuredPart, Slotting, percent

text = LegalText("CRR, Article ")
directive = LegalText("CRD, Article ")

_IRB = structure.IrbRules(
    wholesale_formula=text.checked("corporate, sovereign and bank formula", "153(1)"),
    retail_formula=text.checked("retail formula", "154"),
    defaulted=text.checked("K is LGD less the best estimate of loss", "153(1)(ii), 154(1)(i)"),
    scaling=text.checked(1.06, "153(1), 154(1)"),
    scales_everything=text.checked(False, "153(1), 153(5), 155(2)"),
    sme_correlation=text.checked("lowered for sales below EUR 50 million", "153(4)"),
    hvcre_correlation=None,
    financial_multiplier=text.checked(1.25, "153(2)"),
    large_financial=text.checked(structure.Threshold(amount=70e9, currency="EUR"), "142(1)(4)"),
    commercial_mortgage_is_mortgage=text.checked(True, "154(3)"),
    qrre_limit=text.second_hand(100_000.0, "154(4)"),
    pd_floor=text.second_hand(0.0003, "160(1)"),
    retail_pd_floor=text.checked(0.0003, "163(1)"),
    revolver_pd_floor=None,
    regional_pd_floor=None,
    senior_lgd=text.second_hand(0.45, "161(1)(a)"),
    corporate_senior_lgd=text.second_hand(0.45, "161(1)(a)"),
    subordinated_lgd=text.second_hand(0.75, "161(1)(b)"),
    covered_bond_lgd=text.second_hand(0.1125, "161(1)(d)"),
    secured=text.second_hand(
        {
            "receivables": SecuredPart(haircut=0, cover=1.25, senior_lgd=0.35, subordinated_lgd=0.65),
            "property": SecuredPart(haircut=0, cover=1.4, senior_lgd=0.35, subordinated_lgd=0.65),
            "physical": SecuredPart(haircut=0, cover=1.4, senior_lgd=0.40, subordinated_lgd=0.70),
        },
        "228(2), 230",
    ),
    least_physical_cover=text.second_hand(0.3, "230(2)"),
    haircuts_on_all_collateral=text.checked(False, "228(2)"),
    lgd_floors=None,
    average_lgd_floors=text.checked({"residential": 0.10, "commercial": 0.15}, "164(4)"),
    mortgage_lgd_floor=None,
    foundation_ccf=text.second_hand({"commitment": 0.75, "issuance_facility": 0.75}, "166(8)"),
    own_ccf_floor=None,
    advanced_turnover_limit=None,
    foundation_maturity=text.second_hand({"loan": 2.5, "repo": 0.5}, "162(1)"),
    maturity_bounds=text.second_hand((1.0, 5.0), "162(2)"),
    short_maturity_days=text.second_hand(1.0, "162(3)"),
    netted_maturity_days=text.second_hand({"repo": 5.0, "capital_market": 10.0}, "162(2)(c)–(d)"),
    revolving_to_termination=None,
    slotting=text.checked(
        Slotting(weights=percent(70, 90, 115, 250, 0), losses=percent(0.4, 0.8, 2.8, 8, 50)), "153(5), 158(6)"
    ),
    short_slotting=text.checked(
        Slotting(weights=percent(50, 70, 115, 250, 0), losses=percent(0, 0.4, 2.8, 8, 50)), "153(5), 158(6)"
    ),
    short_slotting_years=text.checked(2.5, "153(5)"),
    hvcre_slotting=None,
    short_hvcre_slotting=None,
    equity=text.checked(
        structure.SimpleEquity(
            weights={"listed": 2.9, "unlisted": 3.7, "diversified_private": 1.9, "speculative": 3.7},
            losses={"listed": 0.008, "unlisted": 0.024, "diversified_private": 0.008, "speculative": 0.024},
        ),
        "155(2), 158(7)",
    ),
    double_default=text.checked((0.15, 160.0), "153(3)"),
    shortfall_from_cet1=text.second_hand(1.0, "36(1)(d)"),
    excess_cap=text.second_hand(0.006, "62(d)"),
    defaulted_excess_apart=text.second_hand(True, "159"),
)

_OBLIGORS = structure.RatedWeights(
    several_ratings=text.second_hand("the higher weight of the best two", "138"),
    sovereign=text.second_hand(percent(0, 20, 50, 100, 100, 150, 100), "114"),
    eea_sovereign=text.second_hand(0.0, "114(4)"),
    eea_regional=text.second_hand(0.2, "115(5)"),
    listed_body=text.second_hand(0.0, "117(2), 118"),
    by_sovereign=text.second_hand(percent(20, 50, 100, 100, 100, 150, 100), "116(1), 121(1)"),
    public_sector=text.second_hand(percent(20, 50, 50, 100, 100, 150, 100), "115(1), 116(2)"),
    unrated_public_sector_by_sovereign=True,
    short_public_sector=text.second_hand(0.2, "116(3)"),
    development_bank=None,
    bank=text.checked(percent(20, 50, 50, 100, 100, 150, 100), "120(1)"),
    short_bank=text.second_hand(percent(20, 20, 20, 50, 50, 150, 20), "120(2), 121(3)"),
    short_term_years=text.second_hand(0.25, "120(2), 121(3)"),
    short_trade_years=None,
    rated_short_term_is_residual=True,
    unrated_bank_by_sovereign=True,
    unrated_sovereign_floor=text.second_hand(True, "122(2)"),
    scra=None,
    corporate=text.second_hand(percent(20, 50, 100, 100, 150, 150, 100), "122"),
    corporate_sme=None,
    specialised=None,
    short_term_issue=text.second_hand(percent(20, 50, 100, 150), "131"),
    covered_bond=text.second_hand(percent(10, 20, 20, 50, 50, 100), "129(4)"),
    unrated_covered_bond=text.second_hand({0.2: 0.1, 0.5: 0.2, 1.0: 0.5, 1.5: 1.0}, "129(5)"),
    retail=text.checked(0.75, "123"),
    transactor=None,
    salary_backed=text.checked(0.35, "123"),
    retail_limit=text.checked(1e6, "123(c)"),
    retail_limit_counts_undrawn=False,
    large_retail=text.second_hand(1.0, "122(2)"),
)

_STANDARDISED = structure.StandardisedRules(
    obligors=_OBLIGORS,
    sme_turnover=text.second_hand(50e6, "501(2)"),
    residential=structure.PropertyRules(
        flat=None,
        whole_loan=None,
        split=text.second_hand(LoanSplit(share=0.8, weight=0.35, at_most_borrower=False), "125"),
        rented=None,
        defaulted=text.checked(1.0, "127(3)"),
    ),
    commercial=structure.PropertyRules(
        flat=None,
        whole_loan=None,
        split=text.second_hand(LoanSplit(share=0.5, weight=0.5, at_most_borrower=False), "126"),
        rented=None,
        defaulted=text.checked(1.0, "127(4)"),
    ),
    unqualified_property=text.checked("the borrower's weight", "124(1)"),
    unqualified_rented=None,
    individual_rest=None,
    junior_multiplier=None,
    few_rented_homes=None,
    adc=None,
    defaulted=text.checked(
        structure.DefaultedWeights(weight=1.5, provided_weight=1.0, provided_share=0.2, of_unsecured_part=True),
        "127(1)",
    ),
    defaulted_mortgage_is_split=True,
    well_provided=None,
    subordinated=None,
    high_risk=text.checked(1.5, "128"),
    equity=text.second_hand({2014: 1.0}, "133"),
    speculative_equity=text.second_hand({2014: 1.5}, "128"),
    prior_equity=None,
    other_assets=text.second_hand({"cash": 0.0, "gold": 0.0, "in_collection": 0.2, "other": 1.0}, "134"),
    currency_mismatch=None,
    ccf=text.second_hand(
        {
            "credit_substitute": 1.0,
            "forward_purchase": 1.0,
            "issuance_facility": 0.5,
            "performance_bond": 0.5,
            "commitment": 0.5,
            "trade": 0.2,
            "trade_guarantee": 0.2,
        },
        "111, Annex I",
    ),
    short_commitment_ccf=text.second_hand(0.2, "111, Annex I"),
    cancellable_ccf=text.second_hand({2014: 0.0}, "111, Annex I"),
)

_MITIGATION = structure.MitigationRules(
    comprehensive=text.checked(
        structure.Haircuts(
            terms=(1, 5),
            sovereign=(percent(0.5, 2, 4), percent(1, 3, 6), percent(1, 3, 6), percent(15, 15, 15)),
            other_issuer=(percent(1, 4, 8), percent(2, 6, 12), percent(2, 6, 12)),
            others={"cash": 0.0, "gold": 0.15, "main_index_equity": 0.15, "listed_equity": 0.25},
        ),
        "223, 224",
    ),
    holding_days=text.checked({"loan": 20.0, "repo": 5.0, "capital_market": 10.0}, "224(2), 226"),
    currency_haircut=text.checked(0.08, "224, 233(3)"),
    simple_types=text.second_hand(
        ("cash", "gold", "sovereign_bond", "bank_bond", "corporate_bond", "main_index_equity"), "197, 222"
    ),
    simple_floor=text.second_hand(0.2, "222"),
    maturity_mismatch=text.second_hand(
        structure.MaturityMismatch(least_residual=0.25, least_original=1, longest=5), "237–239"
    ),
    substitution=text.second_hand("the covered part takes the guarantor's weight", "235, 236"),
    without_restructuring=text.second_hand(0.6, "233(2)"),
    bought_basket=text.checked("covers the name with the n-th lowest RWA", "240, 241"),
    basket_counts_loss=True,
    sold_basket_cap=text.checked(12.5, "134(6), 153(8)"),
)

CRR = structure.RegimeRules(
    title="The Capital Requirements Regulation, (EU) 575/2013, as it stood at the end of 2024",
    irb=_IRB,
    standardised=_STANDARDISED,
    mitigation=_MITIGATION,
    sme_factor=text.checked(structure.SmeFactor(lower=0.7619, upper=0.85, threshold=2.5e6, excludes_adc=False), "501"),
    infrastructure_factor=text.second_hand(0.75, "501a"),
    floor=None,
    capital=structure.CapitalRules(
        minima=text.second_hand({"cet1": 0.045, "tier1": 0.06, "total": 0.08}, "92(1)"),
        conservation_buffer=directive.second_hand(0.025, "129"),
        retained_by_quartile=directive.second_hand(percent(100, 80, 60, 40), "141(6)"),
        tier2_cap=None,
    ),
    options={
        "measured_foundation_maturity": "CRR, Article 162(1)",
        "low_property_losses": "CRR, Articles 125(3) and 126(3)",
    },
)
