"""The columns of the Basel calculations. Other models read the class and the collateral too."""

from tailcap.tables.spec import Column

EXPOSURE_CLASSES = (
    "corporate",
    "sovereign",
    "central_bank",
    "regional_government",
    "public_sector",
    "development_bank",
    "international_organisation",
    "institution",
    "insurer",
    "retail_mortgage",
    "retail_qrre",
    "retail_other",
    "equity",
    "other",
)
GUARANTOR_CLASSES = EXPOSURE_CLASSES[: EXPOSURE_CLASSES.index("retail_mortgage")]
APPROACHES = ("standardised", "foundation", "advanced", "slotting")
SLOTS = ("strong", "good", "satisfactory", "weak", "default")
FACILITIES = (
    "credit_substitute",
    "forward_purchase",
    "issuance_facility",
    "performance_bond",
    "commitment",
    "trade",
    "trade_guarantee",
    "cancellable",
)
TRANSACTIONS = ("loan", "repo", "capital_market")
SPECIALISED_LENDING = ("project", "object", "commodity", "real_estate", "hvcre")
PROJECT_PHASES = ("pre_operational", "operational", "high_quality")
EQUITY_CATEGORIES = ("listed", "unlisted", "diversified_private", "speculative")
OTHER_ASSETS = ("cash", "gold", "in_collection")
SCRA_GRADES = ("a", "b", "c")
COLLATERAL_TYPES = (
    "cash",
    "gold",
    "sovereign_bond",
    "bank_bond",
    "corporate_bond",
    "main_index_equity",
    "listed_equity",
    "receivables",
    "property",
    "physical",
)
GUARANTEE_TYPES = ("guarantee", "credit_derivative", "credit_derivative_without_restructuring")

_OBLIGOR = (
    Column("exposure_class", "choice", "The kind of obligor.", choices=EXPOSURE_CLASSES),
    Column("turnover", "amount", "The group's yearly sales, in currency units.", absent="not an SME"),
    Column("financial", "flag", "Whether a corporate is in the financial sector.", absent="true for an insurer"),
    Column(
        "large_financial",
        "flag",
        "Whether the obligor is an unregulated financial, or a regulated one past the regime's size.",
        absent="from `obligor_assets`, else false",
    ),
    Column("obligor_assets", "amount", "A financial obligor's total assets."),
    Column(
        "treated_as_sovereign",
        "flag",
        "Whether the supervisor lists this regional government or public-sector entity as equal to its sovereign, "
        "or this development bank at 0%.",
        absent="false",
    ),
    Column("sovereign_rating", "rating", "The rating of the obligor's central government.", absent="no floor"),
    Column("local_currency", "text", "The currency of the obligor's country.", absent="from `country`"),
    Column("oecd", "flag", "Whether the obligor's country is in the OECD group of Basel I.", absent="from `country`"),
    Column("scra_grade", "choice", "An unrated bank's grade.", choices=SCRA_GRADES, absent="`a`: a compliant bank"),
    Column("obligor_cet1_ratio", "rate", "An unrated bank's CET1 ratio."),
    Column("obligor_leverage_ratio", "rate", "An unrated bank's leverage ratio."),
    Column(
        "core_market_participant",
        "flag",
        "Whether the counterparty of a repo is a core market participant.",
        absent="true for an institution",
    ),
    Column("transactor", "flag", "Whether the balance was repaid in full for twelve months.", absent="false"),
    Column("income_currency", "text", "The currency of an individual's income.", absent="the exposure's"),
    Column(
        "hedged_share", "rate", "The share of the instalments that is hedged against `income_currency`.", absent="0"
    ),
)

_EXPOSURE = (
    Column(
        "approach",
        "choice",
        "The Basel approach.",
        choices=APPROACHES,
        absent="`slotting` if there is a `slot`, else `advanced`",
    ),
    Column("slot", "choice", "The supervisory category of slotted lending.", choices=SLOTS),
    Column("elbe", "rate", "The best estimate of a defaulted exposure's loss, as a share of EAD.", absent="`lgd`"),
    Column(
        "facility",
        "choice",
        "The kind of off-balance-sheet item. `trade` is short and self-liquidating, and may be drawn.",
        choices=FACILITIES,
        absent="`commitment`",
    ),
    Column("revolving", "flag", "Whether repaid amounts can be drawn again.", absent="true on a row with a `ccf`"),
    Column(
        "effective_maturity",
        "years",
        "The cash-flow weighted maturity, Σ t·CF / Σ CF.",
        absent="from the cash flows, else the remaining term",
    ),
    Column(
        "transaction",
        "choice",
        "Sets the holding period. `capital_market` is a derivative or margin lending.",
        choices=TRANSACTIONS,
        absent="from `instrument`, else `loan`",
    ),
    Column(
        "daily_margined", "flag", "Whether a deal is nearly fully collateralised and margined daily.", absent="false"
    ),
    Column("master_netting", "flag", "Whether such a deal is under a master netting agreement.", absent="false"),
    Column("exposure_haircut", "rate", "The ten-day haircut of a security that was lent or posted.", absent="0"),
    Column("short_term_rating", "rating", "The issue's own short-term rating.", absent="`rating`, if it is such a one"),
    Column(
        "specialised_lending",
        "choice",
        "`real_estate` produces income; `hvcre` is high-volatility commercial real estate.",
        choices=SPECIALISED_LENDING,
        absent="general lending",
    ),
    Column(
        "project_phase",
        "choice",
        "The state of an unrated project. Object finance can be `high_quality` too.",
        choices=PROJECT_PHASES,
    ),
    Column("infrastructure", "flag", "Whether it qualifies for the EU's infrastructure factor.", absent="false"),
    Column("salary_backed", "flag", "Whether a loan is repaid from an assigned salary or pension.", absent="false"),
    Column("high_risk", "flag", "Whether the supervisor counts it as of particularly high risk.", absent="false"),
    Column("equity_category", "choice", "The kind of equity.", choices=EQUITY_CATEGORIES, absent="`unlisted`"),
    Column(
        "prior_risk_weight",
        "number",
        "An equity holding's weight on 8 July 2024, such as 2.9.",
        low=0,
        high=12.5,
        absent="its standardised weight then",
    ),
    Column("other_asset", "choice", "What an exposure of the class `other` is.", choices=OTHER_ASSETS, absent="none"),
    Column("sold_basket_id", "text", "Rows that share this are the names of one n-th-to-default contract, sold."),
    Column("sold_basket_rank", "number", "The n of that contract.", low=1, high=10_000, absent="1"),
)

_PROPERTY = (
    Column("property_value", "amount", "The value of the property that secures the loan."),
    Column("property_id", "text", "Loans that share this share one property, and one loan-to-value ratio."),
    Column(
        "property_type",
        "choice",
        "The use of the property.",
        choices=("residential", "commercial"),
        absent="`residential` for a `retail_mortgage`, `commercial` for specialised lending on real estate",
    ),
    Column("property_qualifies", "flag", "Whether the mortgage meets the regime's conditions.", absent="true"),
    Column(
        "rent_dependent",
        "flag",
        "Whether repayment depends on the property's income.",
        absent="true only for specialised lending on real estate",
    ),
    Column("rented_properties", "number", "How many rented homes an individual has mortgaged.", low=0, high=1e6),
    Column("prior_liens", "amount", "Others' liens that rank ahead.", absent="0"),
    Column("adc", "flag", "Whether it finances the acquisition of land, development or construction.", absent="false"),
    Column("presold", "flag", "Whether such homes are largely sold or let in advance.", absent="false"),
)

COLLATERAL = (
    Column("collateral_type", "choice", "The kind of collateral.", choices=COLLATERAL_TYPES),
    Column("collateral_value", "amount", "The value of the collateral.", absent="0"),
    Column("collateral_currency", "text", "The currency of the collateral.", absent="the exposure's"),
    Column("collateral_rating", "rating", "The rating of a bond that is held as collateral."),
    Column("collateral_country", "text", "The country of that bond's issuer."),
    Column("collateral_maturity", "years", "The remaining term of the bond or deposit.", absent="the exposure's"),
    Column("collateral_pledge_maturity", "years", "The remaining term of the pledge, if it ends sooner."),
    Column("collateral_original_maturity", "years", "The term of the protection when it began."),
    Column(
        "collateral_revaluation_days", "number", "Business days between revaluations.", low=1, high=2600, absent="1"
    ),
)

GUARANTEE = (
    Column("guarantee_amount", "amount", "The amount that is guaranteed.", absent="0"),
    Column("guarantee_type", "choice", "The kind of contract.", choices=GUARANTEE_TYPES, absent="`guarantee`"),
    Column("guarantee_currency", "text", "The currency of the guarantee.", absent="the exposure's"),
    Column("guarantee_maturity", "years", "The remaining term of the guarantee.", absent="the exposure's"),
    Column("guarantee_original_maturity", "years", "The term of the guarantee when it began."),
    Column("guarantee_revaluation_days", "number", "Business days between revaluations.", low=1, high=2600, absent="1"),
    Column("double_default", "flag", "Whether the guarantee qualifies for the double-default formula.", absent="false"),
    Column("guarantor_class", "choice", "The kind of guarantor.", choices=GUARANTOR_CLASSES),
    Column("guarantor_rating", "rating", "The guarantor's rating by an agency.", absent="unrated"),
    Column("guarantor_pd", "rate", "The guarantor's PD.", absent="it is under the standardised approach"),
    Column("guarantor_lgd", "rate", "The own LGD of a direct claim on the guarantor.", absent="the exposure's"),
    Column("guarantor_country", "text", "As `country`, for the guarantor."),
    Column("guarantor_sovereign_rating", "rating", "As `sovereign_rating`, for the guarantor."),
    Column("guarantor_scra_grade", "choice", "As `scra_grade`, for the guarantor.", choices=SCRA_GRADES, absent="`a`"),
    Column("guarantor_turnover", "amount", "As `turnover`, for the guarantor."),
    Column("guarantor_large_financial", "flag", "As `large_financial`, for the guarantor.", absent="false"),
    Column("guarantor_treated_as_sovereign", "flag", "As `treated_as_sovereign`, for the guarantor.", absent="false"),
)

COLUMNS = (
    *_OBLIGOR,
    *_EXPOSURE,
    *_PROPERTY,
    *COLLATERAL,
    Column(
        "collateral_method",
        "choice",
        "How financial collateral counts under the standardised approach.",
        choices=("comprehensive", "simple"),
        absent="the request's `collateral_method`",
    ),
    *GUARANTEE,
)
