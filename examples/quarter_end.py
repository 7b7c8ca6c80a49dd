"""A reporting pipeline: upload, tie to the ledger, calculate, explain the change, label, and save the returns.

python examples/quarter_end.py http://127.0.0.1:8000 app/tailcap/portfolio/sample.csv 2026-12-31 349893980 out

It can be started again after a crash: its idempotency keys find what the first try made.
"""

import sys
from pathlib import Path

import tailcap

NAME = "quarter-end portfolio"
LABEL = "filed"


def main(url, file, as_of, ledger_total, folder):
    out = Path(folder)
    out.mkdir(parents=True, exist_ok=True)
    with tailcap.Client(url) as client:
        mapping = {"control_total": float(ledger_total)}
        portfolio = client.upload(file, name=NAME, as_of=as_of, mapping=mapping, idempotency_key=f"portfolio-{as_of}")
        print(
            f"{portfolio.exposure_count} exposures, {portfolio.total_ead:,.0f} {portfolio.currency}, tied to the ledger"
        )

        run = client.basel(portfolio, regime="crr3", idempotency_key=f"basel-{as_of}")
        print(f"RWA {run.result.rwa:,.0f}, with {len(run.warnings)} warnings")

        client.set_label(LABEL, run, note=f"Filed for {as_of}", idempotency_key=f"label-{as_of}")
        if earlier := [each for each in client.label_history(LABEL) if each.as_of < portfolio.as_of]:
            last = earlier[-1]
            bridge = client.bridge(from_run_id=last.runs["basel"], to_run_id=run, idempotency_key=f"bridge-{as_of}")
            for cause, amount in dict(bridge.result.steps).items():
                print(f"  since {last.as_of}, {cause:14}{amount:16,.0f}")

        client.save_report(run, out / "report.xlsx")
        for name in run.templates:
            client.save_template(run, name, out / f"{name}.xlsx")
        print(f"Wrote the report and {', '.join(run.templates)} to {out}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except tailcap.TailcapError as error:
        sys.exit(str(error))
