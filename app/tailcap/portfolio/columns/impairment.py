"""The columns that decide an exposure's provision."""

from tailcap.tables.spec import Column

LOAN_CATEGORIES = ("standard", "watch", "substandard", "doubtful", "loss")

COLUMNS = (
    Column(
        "days_past_due",
        "number",
        "Days since the oldest unpaid amount fell due.",
        low=0,
        absent="0",
        aliases=("dpd",),
    ),
    Column(
        "stage",
        "number",
        "The IFRS 9 stage: 1, 2 or 3.",
        low=1,
        high=3,
        absent="from days past due and the rise in PD",
        aliases=("ifrs9_stage",),
    ),
    Column("origination_pd", "rate", "The one-year PD when the loan was made.", absent="that of `origination_rating`"),
    Column("origination_rating", "text", "The rating when the loan was made, on the scale of `rating`."),
    Column("forborne", "flag", "Whether the terms were eased for a borrower in difficulty.", absent="false"),
    Column("watchlist", "flag", "Whether the lender watches the borrower for signs of distress.", absent="false"),
    Column("impaired", "flag", "Whether there is objective evidence of a loss on this exposure.", absent="false"),
    Column("bankrupt", "flag", "Whether the obligor has been declared bankrupt.", absent="false"),
    Column(
        "loan_category",
        "choice",
        "The lender's own judgement of the category. Days past due can only make it worse.",
        choices=LOAN_CATEGORIES,
        absent="from days past due",
    ),
    Column(
        "carrying_amount",
        "amount",
        "Amortised cost before provisions: with accrued interest, and net of fees that are not yet earned.",
        absent="what is drawn",
    ),
    Column("pd_curve", "text", "The segment of `survival_curve` that the exposure follows.", absent="`rating`"),
    Column("loan_age", "years", "How far along `survival_curve` the loan already is.", absent="0"),
    Column("prepayment_rate", "rate", "The share of loans like this that are repaid early in a year.", absent="0"),
)
