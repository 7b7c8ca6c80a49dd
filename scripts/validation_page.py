"""The validation page: every reference case, run now, with its largest difference from the expected figures."""

import json

from scripts.markdown import table
from scripts.recording import recording_process
from tests.support import CASES, differences, respond_to_case

TITLES = {
    "core": "The four capital models",
    "engine": "The portfolio engine",
    "regulatory": "Basel",
    "solvency": "Solvency II",
    "rules": "Special cases of Basel and Solvency II",
    "instruments": "Single names",
    "estimation": "Estimation",
}


def row(file):
    case = json.loads(file.read_text())
    found = list(differences(case, respond_to_case(case)))
    worst = max(found, key=lambda each: each.share_of_tolerance)
    figures = (f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}" for value in (worst.expected, worst.actual))
    share = "under 1%" if worst.share_of_tolerance < 0.01 else f"{worst.share_of_tolerance:.0%}"
    verdict = share if worst.share_of_tolerance <= 1 else f"**fails: {share}**"
    return [
        f"[{file.stem}](../tests/cases/{file.parent.name}/{file.name})",
        case["note"],
        len(found),
        f"`{worst.at}`",
        *figures,
        verdict,
    ]


def validation_page():
    headings = [
        "Case",
        "Where the figures come from",
        "Figures",
        "Furthest off",
        "Expected",
        "Tailcap",
        "Of its tolerance",
    ]
    with recording_process() as process:
        sections = [
            f"## {title}\n\n{table(headings, process.map(row, sorted((CASES / folder).glob('*.json'))))}"
            for folder, title in TITLES.items()
        ]
    introduction = (
        "# Validation\n\n"
        "Each case is a request with figures that were published, or computed independently of Tailcap.\n"
        "`make docs` runs them all and writes this page, and the tests fail if any figure leaves its tolerance.\n"
        "A row shows the figure that uses most of its tolerance.\n"
        "Simulated figures differ within their standard errors.\n"
    )
    return "\n".join([introduction, *sections])
