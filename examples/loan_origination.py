"""A loan-origination system asks what rate a loan needs, given what the bank already holds.

python examples/loan_origination.py http://127.0.0.1:8000 app/tailcap/portfolio/sample.csv
"""

import sys

import tailcap

POLICY = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12}
LOAN = {"exposure_class": "corporate", "ead": 5_000_000, "pd": 0.01, "lgd": 0.45, "maturity": 5, "sector": "energy"}


def main(url, portfolio_file):
    with tailcap.Client(url) as client:
        # Once a night: simulate the portfolio. The run keeps what a quote needs.
        nightly = client.creditmetrics(portfolio_file, name="live portfolio", confidence=[0.999])

        # While the customer waits: each quote takes milliseconds.
        for basis, capital in {"CRR3": {"regime": "crr3"}, "our portfolio": {"run_id": nightly}}.items():
            quote = client.pricing(exposure=LOAN, offered_rate=0.05, capital=capital, keep=True, **POLICY)
            print(f"On {basis}: needs {quote.rate:.2%} and capital of {quote.capital:,.0f}; 5% earns {quote.raroc:.1%}")
            for part, rate in quote.components:
                print(f"  {part:16}{rate:7.3%}")
            print(f"  kept as {quote.run_id}")


if __name__ == "__main__":
    main(*sys.argv[1:])
