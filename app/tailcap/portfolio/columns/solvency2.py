"""The columns of an insurer's holdings. Other models read `instrument` too."""

from tailcap.core.schema import MAX_AMOUNT
from tailcap.tables.spec import Column

INSTRUMENTS = (
    "bond",
    "loan",
    "covered_bond",
    "commitment",
    "letter_of_credit",
    "receivable",
    "overdue_receivable",
    "swap",
    "derivative",
    "securitisation",
    "cash",
    "reinsurance",
    "equity",
    "property",
    "fund",
    "resecuritisation",
    "credit_derivative",
    "term_deposit",
    "cash_in_hand",
    "cedant_deposit",
    "called_commitment",
    "policy_loan",
    "repo",
    "default_fund",
    "liability",
)
AM_BEST_RATINGS = ("a++", "a+", "a", "a-", "b++", "b+", "b", "b-", "c++", "c+", "c", "c-", "d", "e", "f")
CLEARINGS = ("cleared", "cleared_less_protected", "margined", "bilateral")
COLLATERAL_BASES = ("risk_adjusted", "market", "market_unprotected")
EQUITY_TYPES = ("type1", "type2")
EQUITY_HOLDINGS = ("ordinary", "strategic", "long_term")
INFRASTRUCTURES = ("project", "corporate")
UNDERLYINGS = ("equity", "interest", "currency", "property", "other")

COLUMNS = (
    Column(
        "instrument",
        "choice",
        "The kind of contract. `cash` is at a bank, on demand; `overdue_receivable` is from an intermediary and over "
        "three months late.",
        choices=INSTRUMENTS,
        absent="from `cic`, else `bond`",
    ),
    Column("cic", "text", "The Complementary Identification Code, such as `DE21` or `21`.", aliases=("cic code",)),
    Column(
        "credit_quality_step",
        "number",
        "The step of Solvency II, `crr` and `crr3`, a whole number. It overrides the ratings.",
        low=0,
        high=6,
        absent="from the ratings",
        aliases=("cqs",),
    ),
    Column("group_name", "text", "What the templates call the single name.", absent="`group_id`"),
    Column("issuer_rating", "rating", "The issuer's own rating, which serves where the issue has none."),
    Column("am_best_rating", "choice", "AM Best's financial strength rating.", choices=AM_BEST_RATINGS),
    Column("spread_duration", "years", "Modified duration to a change in the spread.", absent="`duration`"),
    Column("floating_rate", "flag", "Whether the coupon follows market rates.", absent="false"),
    Column("sts", "flag", "Whether a securitisation is simple, transparent and standardised.", absent="false"),
    Column(
        "transitional_securitisation",
        "flag",
        "Whether Article 178a applies. Such a holding is rejected.",
        absent="false",
    ),
    Column(
        "qualifying_infrastructure",
        "choice",
        "Debt or equity that passes the tests of Article 164a (`project`) or 164b (`corporate`).",
        choices=INFRASTRUCTURES,
        absent="neither",
    ),
    Column(
        "listed_body",
        "flag",
        "Whether a regional government, development bank or international organisation is on the exempt lists.",
        absent="`treated_as_sovereign`, else false for a regional government and true for the others",
    ),
    Column(
        "public_guarantee",
        "flag",
        "Whether a body that Article 180(2) exempts guarantees it; for a securitisation, the EIB or the EIF.",
        absent="false",
    ),
    Column("solvency_ratio", "number", "An unrated insurer's own funds over its SCR: 1.5 is 150%.", low=0, high=50),
    Column("below_mcr", "flag", "Whether an insurer fails its minimum capital requirement.", absent="false"),
    Column(
        "meets_solvency_rules",
        "flag",
        "Whether an unrated bank complies, or an insurer with no ratio is equivalently supervised or yet to publish.",
        absent="true, except for a bank outside the EEA",
    ),
    Column("risk_mitigation", "amount", "The capital that a reinsurance contract or a derivative saves.", absent="0"),
    Column("assets_pledged", "flag", "Whether 60% or more of a reinsurer's assets are pledged.", absent="false"),
    Column("clearing", "choice", "How a derivative is cleared or margined.", choices=CLEARINGS, absent="`bilateral`"),
    Column(
        "netting_agreement",
        "text",
        "Derivatives with one counterparty that share this are netted.",
        absent="no netting",
    ),
    Column(
        "collateral_basis",
        "choice",
        "What `collateral_value` is in Solvency II: already risk-adjusted, or a market value with or without "
        "protection from the custodian's failure.",
        choices=COLLATERAL_BASES,
        absent="`risk_adjusted`",
    ),
    Column("collateral_shrinks_claim", "flag", "Whether collateral lowers the claim in insolvency.", absent="true"),
    Column("loan_recoverables", "amount", "What a defaulted or forborne loan is expected to recover.", absent="0"),
    Column("prefunded", "flag", "Whether a contribution to a default fund has been paid in.", absent="true"),
    Column(
        "equity_type",
        "choice",
        "`type1` is listed in the EEA or the OECD.",
        choices=EQUITY_TYPES,
        absent="from the country of listing in `cic`, else `type2`",
    ),
    Column("equity_holding", "choice", "Why equity is held.", choices=EQUITY_HOLDINGS, absent="`ordinary`"),
    Column("underlying", "choice", "What a derivative follows.", choices=UNDERLYINGS, absent="from `cic`"),
    Column(
        "market_exposure",
        "amount",
        "A derivative's equivalent position in its underlying: negative if short, or if protection is bought.",
        low=-MAX_AMOUNT,
    ),
    Column("underlying_rating", "rating", "The rating of a credit derivative's reference entity."),
    Column(
        "underlying_step",
        "number",
        "The credit quality step of that reference entity.",
        low=0,
        high=6,
        absent="from `underlying_rating`",
    ),
    Column("credit_spread", "rate", "A credit derivative's market spread.", absent="`coupon`"),
    Column("qualifying_hedge", "flag", "Whether a short position meets Articles 208 to 215.", absent="false"),
    Column("unit_linked", "flag", "Whether policyholders bear all of the holding's risk.", absent="false"),
    Column("intra_group", "flag", "Whether Article 184(2) keeps the holding out of concentration.", absent="false"),
    Column("deducted_participation", "flag", "Whether the holding is deducted from own funds.", absent="false"),
)
