"""The Capital Requirements Regulation as amended by (EU) 2024/1623, from 1 January 2025.

This lists the rules whose value, article or trust differs from that in `crr`. The others carry over.
"""

from dataclasses import replace
from typing import cast

from tailcap.core.rules import map_rules
from tailcap.regulatory.basel.rules import crr, figures, structure
from tailcap.regulatory.basel.rules.structure import LegalText, LoanSplit, percent

text = LegalText("CRR3, Article ")
_BEFORE = map_rules(crr.CRR, lambda rule: replace(rule, source=rule.source.replace(crr.text.prefix, text.prefix)))

_IRB = replace(
    cast(structure.IrbRules, _BEFORE.irb),
    scaling=None,
    scales_everything=text.checked(False, "153(1)"),
    large_financial=text.memory(structure.Threshold(amount=70e9, currency="EUR"), "142(1)(4)"),
    commercial_mortgage_is_mortgage=text.second_hand(False, "154(3)"),
    qrre_limit=text.second_hand(100_000.0, "147(5a)"),
    pd_floor=text.checked(0.0005, "160(1)"),
    retail_pd_floor=text.checked(0.0005, "163(1)"),
    revolver_pd_floor=text.checked(0.001, "163(1)"),
    regional_pd_floor=text.checked(0.0003, "160(1a)"),
    senior_lgd=text.checked(0.45, "161(1)(a)"),
    corporate_senior_lgd=text.checked(0.40, "161(1)(aa)"),
    subordinated_lgd=text.checked(0.75, "161(1)(b)"),
    covered_bond_lgd=text.checked(0.1125, "161(1)(d)"),
    secured=text.second_hand(figures.NEWER_SECURED, "230, 231"),
    least_physical_cover=None,
    haircuts_on_all_collateral=text.checked(True, "230"),
    lgd_floors=structure.LgdFloors(
        corporate=text.checked(0.25, "161(4)"),
        regional=text.checked(0.05, "161(5)"),
        qrre=text.checked(0.50, "164(4)"),
        other_retail=text.checked(0.30, "164(4)"),
        mortgage=text.checked(0.05, "164(4)"),
        secured=text.checked({"financial": 0.0, "receivables": 0.1, "property": 0.1, "physical": 0.15}, "161(6)"),
        specialised_scale=text.checked({2025: 0.5, 2028: 0.8, 2029: 1.0}, "495b"),
    ),
    average_lgd_floors=None,
    foundation_ccf=None,
    own_ccf_floor=text.second_hand(0.5, "166(8b)–(8c)"),
    advanced_turnover_limit=text.memory(500e6, "151(8)"),
    foundation_maturity=text.checked({"loan": 2.5, "repo": 0.5}, "162(1)"),
    maturity_bounds=text.checked((1.0, 5.0), "162(2)"),
    short_maturity_days=text.checked(1.0, "162(3)"),
    netted_maturity_days=text.checked({"repo": 5.0, "capital_market": 10.0, "loan": 20.0}, "162(2)(c)–(da)"),
    revolving_to_termination=text.checked(True, "162(2)"),
    equity=None,
    double_default=None,
    defaulted_excess_apart=text.checked(True, "159"),
)

_OBLIGORS = replace(
    cast(structure.RatedWeights, _BEFORE.standardised.obligors),
    sovereign=text.checked(percent(0, 20, 50, 100, 100, 150, 100), "114"),
    by_sovereign=text.checked(percent(20, 50, 100, 100, 100, 150, 100), "115(1), 116(1)"),
    public_sector=text.checked(percent(20, 50, 50, 100, 100, 150, 100), "115(-1), 116(2)"),
    development_bank=text.checked(percent(20, 30, 50, 100, 100, 150, 50), "117(1)"),
    bank=text.checked(percent(20, 30, 50, 100, 100, 150), "120(1)"),
    short_bank=text.checked(percent(20, 20, 20, 50, 50, 150), "120(2)"),
    short_term_years=text.checked(0.25, "120(2)"),
    short_trade_years=text.checked(0.5, "120(2)"),
    rated_short_term_is_residual=False,
    unrated_bank_by_sovereign=False,
    unrated_sovereign_floor=None,
    scra=text.checked(figures.SCRA, "121"),
    corporate=text.checked(percent(20, 50, 75, 100, 150, 150, 100), "122"),
    specialised=text.checked(figures.SPECIALISED, "122a"),
    covered_bond=text.checked(percent(10, 20, 20, 50, 50, 100), "129(4)"),
    unrated_covered_bond=text.checked(figures.NEWER_UNRATED_COVERED_BOND, "129(5)"),
    retail=text.checked(0.75, "123(3)"),
    transactor=text.checked(0.45, "123(3)"),
    salary_backed=text.second_hand(0.35, "123"),
    retail_limit=text.checked(1e6, "123(1)"),
    large_retail=text.checked(1.0, "123"),
)

_STANDARDISED = replace(
    _BEFORE.standardised,
    obligors=_OBLIGORS,
    sme_turnover=text.checked(50e6, "501(2)"),
    residential=structure.PropertyRules(
        flat=None,
        whole_loan=None,
        split=text.checked(LoanSplit(share=0.55, weight=0.2, at_most_borrower=False), "125(1)"),
        rented=text.checked(figures.RENTED_HOMES, "125(2)"),
        defaulted=text.checked(1.0, "127(3)"),
    ),
    commercial=structure.PropertyRules(
        flat=None,
        whole_loan=None,
        split=text.checked(LoanSplit(share=0.55, weight=0.6, at_most_borrower=False), "126(1)"),
        rented=text.checked(figures.RENTED_COMMERCIAL, "126(2)"),
        defaulted=text.checked(1.0, "127(3)"),
    ),
    unqualified_rented=text.checked(1.5, "124(1)"),
    junior_multiplier=text.checked(1.25, "124(6)"),
    few_rented_homes=text.checked(4.0, "124(2)"),
    adc=text.checked({"other": 1.5, "presold": 1.0}, "126a"),
    defaulted_mortgage_is_split=False,
    subordinated=text.checked(1.5, "128"),
    high_risk=None,
    equity=text.second_hand({2025: 1.0, 2026: 1.3, 2027: 1.6, 2028: 1.9, 2029: 2.2, 2030: 2.5}, "133(3), 495a"),
    speculative_equity=text.second_hand(
        {2025: 1.0, 2026: 1.6, 2027: 2.2, 2028: 2.8, 2029: 3.4, 2030: 4.0}, "133(4), 495a"
    ),
    prior_equity=text.second_hand({"other": 1.0, "speculative": 1.5}, "495a"),
    other_assets=text.checked({"cash": 0.0, "gold": 0.0, "in_collection": 0.2, "other": 1.0}, "134"),
    currency_mismatch=text.checked(figures.CURRENCY_MISMATCH, "123a"),
    ccf=text.checked(figures.CCF | {"commitment": 0.4, "trade_guarantee": 0.2}, "111(2), Annex I"),
    short_commitment_ccf=None,
    cancellable_ccf=text.second_hand({2025: 0.0, 2030: 0.025, 2031: 0.05, 2032: 0.075, 2033: 0.1}, "111(2), 495d"),
)

_MITIGATION = replace(
    _BEFORE.mitigation,
    comprehensive=text.checked(figures.NEWER_HAIRCUTS, "223, 224"),
    substitution=text.second_hand("the covered part takes the guarantor's weight", "235–236a"),
    bought_basket=None,
    sold_basket_cap=text.second_hand(12.5, "134(6), 153(8)"),
)

CRR3 = replace(
    _BEFORE,
    title="The Capital Requirements Regulation as amended by (EU) 2024/1623, from 1 January 2025",
    irb=_IRB,
    standardised=_STANDARDISED,
    mitigation=_MITIGATION,
    sme_factor=text.checked(structure.SmeFactor(lower=0.7619, upper=0.85, threshold=2.5e6, excludes_adc=True), "501"),
    floor=structure.FloorRules(
        factor=text.checked({2025: 0.5, 2026: 0.55, 2027: 0.6, 2028: 0.65, 2029: 0.7, 2030: 0.725}, "92(3), 465(1)"),
        cap=text.checked(1.25, "465(2)"),
        unrated_corporate=text.second_hand(0.65, "465(3)"),
        unrated_corporate_pd=text.second_hand(0.005, "465(3)"),
        mortgage=text.second_hand(LoanSplit(share=0.55, weight=0.1, at_most_borrower=False), "465(5)"),
        mortgage_upper_share=text.second_hand(0.8, "465(5)"),
        mortgage_upper_weight=text.second_hand({2025: 0.45, 2030: 0.525, 2031: 0.6, 2032: 0.675}, "465(5), (9)"),
        relief_ends=text.second_hand(2032, "465(3), (5)"),
    ),
    options={
        "measured_foundation_maturity": "CRR3, Article 162(1)",
        "low_property_losses": "CRR3, Articles 125(2) and 126(2)",
        "floor_cap": "CRR3, Article 465(2)",
        "floor_mortgage_relief": "CRR3, Article 465(5)",
    },
)
