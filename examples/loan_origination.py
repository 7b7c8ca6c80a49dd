"""A day of a loan-origination system: quotes, a breached limit, an override, the night's run and the next morning.

python examples/loan_origination.py http://127.0.0.1:8000 app/tailcap/portfolio/sample.csv

On a service with keys, an analyst does the nightly work, the origination system is a quoter, and an approver overrides.
"""

import sys
import uuid

import polars as pl

import tailcap

LOAN = {"exposure_class": "corporate", "pd": 0.01, "lgd": 0.45, "maturity": 5, "sector": "energy"}
LIMITS = [
    {"name": "single name", "by": "obligor_id", "max": 50_000_000, "warn_at": 0.8},
    {"name": "sector", "by": "sector", "measure": "economic_capital", "max": 40_000_000},
]


def run_the_night(client, label, portfolio, as_of):
    """Simulate the portfolio and move the label. That absorbs the bookings whose loans the portfolio holds."""
    stored = client.upload(portfolio, name=label, as_of=as_of)
    client.set_label(label, [client.creditmetrics(stored, method="auto", confidence=[0.999], contributions=0.999)])


def quote(client, policy, loan):
    found = client.pricing(
        policy=policy, exposure=loan, offered_rate=0.05, reference=f"application {loan['id']}", keep=True
    )
    print(
        f"{loan['id']}: {loan['ead']:,} needs {found.rate:.3%}, on the run of {found.capital_source.as_of} with "
        f"{found.capital_source.bookings} bookings. Meets the hurdle at 5%: {found.meets_hurdle}. "
        f"The obligor has {found.limits[0].used:,.0f}, and {found.max_amount:,.0f} more fits."
    )
    return found


def main(url, portfolio_file):
    name, portfolio = f"demo-{uuid.uuid4().hex[:8]}", pl.read_csv(portfolio_file)  # a bank's label would be `live`
    first, second = (LOAN | {"id": id, "obligor_id": "Windpark", "ead": 30_000_000} for id in ("W1", "W2"))
    with tailcap.Client(url) as client:
        run_the_night(client, name, portfolio, "2027-01-04")
        policy = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "limits": LIMITS}
        client.save_assumption("pricing_policy", name, policy | {"capital": {"run_id": f"@{name}"}})

        client.book(quote(client, name, first))
        too_large = quote(client, name, second)
        try:
            client.book(too_large)
        except tailcap.ProblemError as error:
            print(f"Rejected: {error}")
        booking = client.book(too_large, override_reason="Credit committee of 5 January")
        print(f"Overridden: {booking.override_reason}")

        # Only the first loan is paid out before the night's extract.
        run_the_night(client, name, pl.concat([portfolio, pl.DataFrame([first])], how="diagonal_relaxed"), "2027-01-05")
        for each in client.bookings(limit=2):
            print(f"{each.loan_id} is {each.status}")
        quote(client, name, second | {"id": "W3", "ead": 1_000_000})


if __name__ == "__main__":
    main(*sys.argv[1:])
