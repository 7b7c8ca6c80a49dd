"""From a raw loan history to a scorecard, PDs, a portfolio, RWA, VaR and a price, with every step in Tailcap.

    python examples/history_to_price.py http://127.0.0.1:8000 loans.csv

The file has the columns of Lending Club's loan data, and holds the loans of one month. Each step names the earlier
runs by their ids. TAILCAP_KEY is sent if it is set.
"""

import argparse
import math
from datetime import date
from pathlib import Path

import tailcap

# Only what was known when the loan was applied for. Payments, balances and later credit scores give the outcome away.
APPLICATION = {
    "loan_amnt": 12000,
    "annual_inc": 60000,
    "dti": 18,
    "fico_range_low": 690,
    "inq_last_6mths": 1,
    "revol_util": 50,
    "home_ownership": "RENT",
    "purpose": "debt_consolidation",
}
TERMS = {
    "exposure_class": "retail_other",
    "ead": 12000,
    "maturity": 3,
    "amortisation": "annuity",
    "payment_frequency": 12,
}
POLICY = {"hurdle_rate": 0.12, "funding_rate": 0.03, "operating_cost": 0.01}
BAD = ["Charged Off", "Default"]


def scorecard_of(client, history, years):
    outcome = {"dataset_id": history, "bad_values": BAD}
    # Most loans are repaid early, so defaults are counted against the years at risk and not against the loans made.
    survival = client.estimation_survival(**outcome, columns={"defaulted": "loan_status"})
    yearly_rate = 1 - math.exp(-survival.result.exponential.hazard)
    return client.estimation_scorecard(
        **outcome,
        target="loan_status",
        variables=list(APPLICATION),
        outcome_years=years,
        central_tendency=yearly_rate,
        shrink=True,
    )


def lgd_of(client, history):
    columns = {
        "ead": "funded_amnt",
        "repaid": "total_rec_prncp",
        "recovery": "recoveries",
        "cost": "collection_recovery_fee",
    }
    return client.estimation_lgd(dataset_id=history, where={"loan_status": ["Charged Off"]}, columns=columns)


def running_loans(client, file):
    mapping = {
        "columns": {"ead": "out_prncp"},
        "constants": {"exposure_class": "retail_other"},
        "keep": [
            {"column": "out_prncp", "op": ">", "value": 0},
            {"column": "loan_status", "op": "not_in", "value": BAD},
        ],
        "ignore": ["grade", "term"],
    }
    return client.upload(file, mapping=mapping, currency="USD")


def history_to_price(client, file, issued, as_of):
    # A loan that never paid ends on its first day.
    constants = {"start_date": str(issued), "end_date": str(issued), "seniority": "senior"}
    history = client.upload_dataset(file, mapping={"columns": {"end_date": "last_pymnt_d"}, "constants": constants})
    scorecard, lgd = scorecard_of(client, history, (as_of - issued).days / 365.25), lgd_of(client, history)
    scored = client.predictions(scorecard, dataset_id=history).rows

    portfolio, estimates = running_loans(client, file), {"scorecard": scorecard, "lgd_table": lgd}
    irb = client.irb(portfolio, regime="crr3", **estimates)
    economic = client.creditmetrics(portfolio, method="auto", confidence=[0.999], **estimates)
    quote = client.pricing(exposure=APPLICATION | TERMS, currency="USD", capital=economic, **POLICY, **estimates)
    return {
        "loans in the history": len(scored),
        "cross-validated AUC": scorecard.result.cross_validated_auc,
        "mean one-year PD": sum(row.pd for row in scored) / len(scored),
        "LGD": lgd.result.lgd_table.lgd["senior"],
        "loans still running": portfolio.exposure_count,
        "exposure": irb.result.ead,
        "expected loss": economic.result.expected_loss,
        "RWA": irb.result.rwa,
        "VaR at 99.9%": economic.result.measures[0].var,
        "new loan's PD": quote.inputs.pd,
        "new loan's rate": quote.rate,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url", help="where the service runs")
    parser.add_argument("file", type=Path, help="the loan history")
    parser.add_argument("--issued", type=date.fromisoformat, default="2015-12-01", help="when the loans were made")
    parser.add_argument("--as-of", type=date.fromisoformat, default="2019-03-01", help="when the file was written")
    given = parser.parse_args()
    with tailcap.Client(given.url) as client:
        for name, figure in history_to_price(client, given.file, given.issued, given.as_of).items():
            print(f"{name:<22}{figure:>14,.{4 if figure < 10 else 0}f}")


if __name__ == "__main__":
    main()
