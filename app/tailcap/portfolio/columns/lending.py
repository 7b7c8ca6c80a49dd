"""The columns of a loan's terms, for pricing and for provisions."""

from tailcap.credit.schedules import AMORTISATIONS
from tailcap.tables.spec import Column

COLUMNS = (
    Column(
        "amortisation",
        "choice",
        "How the balance is repaid: at maturity, in equal parts, or by equal instalments with interest.",
        choices=AMORTISATIONS,
        absent="`bullet`",
        aliases=("amortization",),
    ),
    Column(
        "payment_frequency",
        "number",
        "Payments a year, counted back from maturity.",
        low=0.1,
        high=366,
        absent="`coupon_frequency`, else 1",
    ),
    Column("balloon", "rate", "The share of today's balance that is left to be repaid at maturity.", absent="0"),
    Column("grace_period", "years", "The time from now in which only interest is paid.", absent="0"),
    Column(
        "interest_rate",
        "rate",
        "The contract's nominal rate, a year.",
        low=-0.5,
        high=10,
        absent="`coupon`, else from `effective_rate`",
    ),
    Column("effective_rate", "rate", "The effective interest rate, a year.", low=-0.5, high=10),
    Column("upfront_fee", "rate", "A fee that is paid once, today, as a share of `drawn` + `undrawn`.", absent="0"),
    Column("annual_fee", "amount", "A fee that is paid each year.", absent="0"),
    Column("commitment_fee", "rate", "The yearly fee on `undrawn`.", absent="0"),
)
