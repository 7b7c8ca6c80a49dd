"""The example, run as a user would run it against a real service."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

from tests.support import PUBLIC_DATA, ROOT, needs_public_data

MEAN_HAZARD, LGD = 0.06, 0.85


def generated_history(loans=3000):
    """Loans of December 2015 as of March 2019, in Lending Club's layout, with prepayment at 0.3 a year."""
    random = np.random.default_rng(8)
    fico, dti, amount = (
        random.normal(700, 25, loans).round(),
        random.uniform(5, 35, loans),
        random.integers(2, 30, loans) * 1e3,
    )
    risk = np.exp(-0.025 * (fico - 700) + 0.03 * (dti - 20))
    months = np.array(
        [np.full(loans, 39), 12 * random.exponential(risk.mean() / risk / MEAN_HAZARD), random.exponential(40, loans)]
    )
    ending, age = months.argmin(axis=0), months.min(axis=0).round().astype(int)
    owed = amount * (1 - age / 60)
    last_payment = pl.Series((np.datetime64("2015-12") + age).astype("datetime64[D]")).dt.strftime("%b-%Y")
    return pl.DataFrame(
        {
            "id": np.arange(1, loans + 1),
            "loan_amnt": amount,
            "funded_amnt": amount,
            "term": " 60 months",
            "grade": random.choice(list("ABCD"), loans),
            "annual_inc": random.lognormal(11, 0.4, loans).round(),
            "dti": dti.round(2),
            "fico_range_low": fico,
            "inq_last_6mths": random.poisson(0.6, loans),
            "revol_util": random.uniform(0, 100, loans).round(1),
            "home_ownership": random.choice(["RENT", "OWN", "MORTGAGE"], loans),
            "purpose": random.choice(["debt_consolidation", "car"], loans),
            "loan_status": np.array(["Current", "Charged Off", "Fully Paid"])[ending],
            "last_pymnt_d": last_payment,
            "out_prncp": (owed * (ending == 0)).round(2),
            "total_rec_prncp": np.where(ending == 2, amount, amount - owed).round(2),
            "recoveries": (owed * (ending == 1) * random.uniform(0, 2 * (1 - LGD), loans)).round(2),
            "collection_recovery_fee": 0.0,
        }
    )


def figures(server, file):
    command = [sys.executable, ROOT / "examples" / "history_to_price.py", server, file]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return {
        name: float(figure.replace(",", ""))
        for name, figure in (line.rsplit(None, 1) for line in done.stdout.splitlines())
    }


def test_a_generated_history_gives_back_its_risk_and_a_price_that_covers_it(server, tmp_path):
    history = generated_history()
    history.write_csv(tmp_path / "loans.csv")
    found = figures(server, tmp_path / "loans.csv")
    assert found["cross-validated AUC"] == pytest.approx(0.68, abs=0.05)
    assert found["mean one-year PD"] == pytest.approx(MEAN_HAZARD, rel=0.15)
    assert found["LGD"] == pytest.approx(LGD, abs=0.015)
    assert found["exposure"] == pytest.approx(history["out_prncp"].sum(), abs=0.5)
    # The IRB formula for other retail at the portfolio's mean PD, which is near enough to each loan's.
    pd = found["expected loss"] / found["exposure"] / found["LGD"]
    correlation = 0.03 + 0.13 * np.exp(-35 * pd)
    stressed = (
        found["exposure"]
        * found["LGD"]
        * ndtr((ndtri(pd) + correlation**0.5 * ndtri(0.999)) / (1 - correlation) ** 0.5)
    )
    assert found["RWA"] == pytest.approx(12.5 * (stressed - found["expected loss"]), rel=0.1)
    assert found["VaR at 99.9%"] == pytest.approx(stressed, rel=0.1)
    assert 0 < found["new loan's rate"] - (0.03 + 0.01 + found["new loan's PD"] * found["LGD"]) < 0.03


@needs_public_data
def test_the_lending_club_portfolio(server):
    found = figures(server, PUBLIC_DATA / "lendingclub-2015-12.csv")
    assert (found["loans in the history"], found["loans still running"], found["exposure"]) == (999, 127, 1_112_594)
    assert 0.55 < found["cross-validated AUC"] < 0.75  # a column that gave the outcome away would show as far more
    assert 0.047 < found["mean one-year PD"] < 0.1  # 145 of 999 in 39 months is 4.7% a year, if none had left early
    assert found["expected loss"] < found["VaR at 99.9%"] < found["exposure"]
