"""The latency of a quote under a policy with five limits and 10,000 bookings, beside that of a plain quote.

The portfolio has 1,000,000 obligors, in groups of five and in 20 countries, and a CreditMetrics run with contributions.
The plain quote names by its id an identical run of a second upload, which has no bookings. The policy names a label,
and has limits by obligor, group, sector and country and on one sector. The bookings add 1% to the EAD; half are to
existing obligors. They are written straight to the store. Each quote is a five-year bullet to an existing obligor, and
they are sent in turn as in the pricing benchmark.
"""

import time
from dataclasses import asdict

import numpy as np
import polars as pl

from benchmarks.harness import Row, main
from benchmarks.portfolios import SECTOR_FACTORS, table
from benchmarks.pricing import BANK, latencies, posted
from benchmarks.service import service
from tailcap.core.errors import parse
from tailcap.credit.countries import KNOWN_CODES
from tailcap.pricing import QUOTE, propose_booking
from tailcap.runs.service import Service
from tailcap.settings import Settings
from tailcap.store import bookings
from tailcap.store.audit import Caller
from tailcap.store.records import new_id

COUNTRIES = sorted(KNOWN_CODES[2])[:20]
LOAN = {"exposure_class": "corporate", "ead": 2e6, "lgd": 0.45, "maturity": 5}
POLICY = {name: value for name, value in BANK.items() if name != "offered_rate"}
WAIT = {"Prefer": "wait=600"}
ON_EAD = [
    {"name": "obligor", "by": "obligor_id", "max": 5e7},
    {"name": "group", "by": "group_id", "max": 1e8},
    {"name": "sector", "by": "sector", "max_share": 0.2},
    {"name": "country", "by": "country", "max_share": 0.1},
    {"name": "one sector", "where": "sector==S0", "max_share": 0.15},
]
MIXED = [*ON_EAD[:2], ON_EAD[2] | {"measure": "economic_capital"}, ON_EAD[3] | {"measure": "rwa"}, ON_EAD[4]]
BOUND_BY_CAPITAL = [ON_EAD[0] | {"measure": "economic_capital", "max": 1e6}, *MIXED[1:]]
POLICIES = {
    "on EAD": ON_EAD,
    "on EAD, RWA and economic capital": MIXED,
    "of which one on economic capital bounds `max_amount`": BOUND_BY_CAPITAL,
}


def portfolio_table(obligors):
    row = pl.int_range(pl.len())
    return table(obligors).with_columns(
        group_id="G" + (row // 5).cast(pl.String),
        country=pl.lit(pl.Series(COUNTRIES)).gather(row % len(COUNTRIES)),
        exposure_class=pl.lit("corporate"),
        maturity=2.5,
    )


def store_bookings(database_url, run_id, rows, count):
    """Book loans against a run, each checked against the limits as if it were the first."""
    local, random = Service(Settings(database_url=database_url)), np.random.default_rng(1)
    request = POLICY | {"capital": {"run_id": run_id}, "limits": MIXED, "rwa": {"regime": "crr3"}}
    size, proposals = 0.01 * rows["ead"].sum() / count, []
    for at, row in enumerate(rows[random.choice(rows.height, count, replace=False)].iter_rows(named=True)):
        obligor = {"obligor_id": row["id"]} if at % 2 else {name: row[name] for name in ("pd", "sector", "country")}
        parsed = parse(QUOTE.request, request | {"exposure": LOAN | obligor | {"ead": size, "maturity": 1}})
        proposals.append(propose_booking(parsed, f"booked {at}", local.create_context()[0]))
    with local.database.write() as connection:
        revision = bookings.begin_change(connection)
        for each in proposals:
            id, loan_id = new_id("booking"), each.booking.loan_id
            new = bookings.NewBooking(id, id, loan_id, None, "live", each.portfolio_id, {}, None, None)
            bookings.add_booking(connection, Caller(), new, asdict(each.booking), revision)


def measure(quick):
    obligors, count, rounds = (1000, 20, 10) if quick else (1_000_000, 10_000, 500)
    rows, simulation = portfolio_table(obligors), {"correlation": SECTOR_FACTORS, "contributions": 0.999}
    with service() as running:
        http, runs = running.http, []
        for _ in range(2):
            id = http.post("/v1/portfolios", content=rows.write_csv()).raise_for_status().json()["id"]
            runs.append(posted(http, "/v1/creditmetrics", {"portfolio_id": id} | simulation, headers=WAIT)["id"])
        basel = posted(http, "/v1/irb", {"portfolio_id": id, "regime": "crr3"}, headers=WAIT)["id"]
        posted(http, "/v1/labels/live", {"run_ids": [runs[1], basel]})
        store_bookings(f"sqlite:///{running.folder}/tailcap.db", runs[1], rows, count)
        loan = {"exposure": LOAN | {"obligor_id": "7"}, "offered_rate": BANK["offered_rate"]}
        bodies = [POLICY | loan | {"capital": {"run_id": runs[0]}}]
        for at, limits in enumerate(POLICIES.values()):
            value = POLICY | {"capital": {"run_id": "@live"}, "limits": limits}
            posted(http, "/v1/assumptions", {"kind": "pricing_policy", "name": f"p{at}", "value": value})
            bodies.append(loan | {"policy": f"p{at}"})
        start = time.perf_counter()
        assert posted(http, "/v1/pricing", bodies[2])["capital_source"]["bookings"] == count
        cold = time.perf_counter() - start
        plain, *limited = np.median(latencies(http, bodies, rounds), axis=0)[1:]
        for name, took in zip(POLICIES, limited, strict=True):
            measured = f"{took / plain:.2f} times ({took:.2f} ms against {plain:.2f})"
            yield Row(
                f"A quote with five limits {name}",
                "at most 1.5 times a plain quote",
                measured,
                bool(took <= 1.5 * plain),
            )
        yield Row(
            "A process's first quote, which loads the runs and bookings",
            "",
            f"{1000 * cold / plain:,.0f} times ({cold:.1f} s)",
            None,
        )
        times, small = [], {"keep": True, "exposure": loan["exposure"] | {"ead": 1e4}}
        for at in range(rounds // 10):
            start, kept = time.perf_counter(), posted(http, "/v1/pricing", bodies[2] | small)
            posted(http, "/v1/bookings", {"quote_id": kept["run_id"], "loan_id": f"new {at}"})
            times.append(1000 * (time.perf_counter() - start))
        took = np.median(times)
        yield Row(
            "A kept quote and its booking, one after another", "", f"{took / plain:.0f} times ({took:.0f} ms)", None
        )


if __name__ == "__main__":
    main(measure)
