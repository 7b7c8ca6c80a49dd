"""Sends a request with one input changed, and says whether the response shows it."""

import re

from tailcap.catalogue import QUERIES
from tests.support import run, run_query


def respond(name, request, sources=None):
    """Return a request's figures, without anything that only repeats the request, and its warnings."""
    if name in QUERIES:
        response = run_query(name, request, sources)
        return response, response.pop("warnings", [])
    finished = run(name, request, sources)
    figures = {key: value for key, value in finished.result_json.items() if key != "presets"}
    return figures, [each.model_dump() for each in finished.warnings]


def reports(warnings, name, before=()):
    """Return whether a warning names this input: as unused, or in a message that is not in `before`."""
    known = {each["message"] for each in before if not re.search("not used|ignored", each["message"])}
    return any(
        name in each["columns"] or (each["message"] not in known and re.search(rf"\b{name}\b", each["message"]))
        for each in warnings
    )
