"""Record what each reference case and example returns, so that a change in behaviour is always deliberate.

`python -m scripts.snapshot` rewrites the record, and `tests/test_snapshot.py` compares the code with it. Each example
is also recorded with every column left out in turn, and with a bad value in it, which fixes the error codes.
"""

import gzip
import hashlib
import json
import math
from pathlib import Path

import numpy as np

import tailcap
from scripts.recording import recording_process
from tailcap import models
from tailcap.catalogue import CALCULATIONS, QUERIES, python_name

TESTS = Path(__file__).parent.parent / "tests"
SNAPSHOT = TESTS / "snapshot.json.gz"


def requests():
    """Yield the label, route and body of every recorded request."""
    for file in sorted((TESTS / "cases").glob("*/*.json")):
        case = json.loads(file.read_text())
        yield f"case {file.stem}", case["path"].removeprefix("/v1/"), case["request"]
    for name, declared in (CALCULATIONS | QUERIES).items():
        example = json.loads(json.dumps(declared.example))
        yield f"example {name}", name, example
        for table in ("exposures", "records"):
            rows = example.get(table, [])
            for column in dict.fromkeys(column for row in rows for column in row):
                without = [{key: value for key, value in row.items() if key != column} for row in rows]
                yield f"example {name} without {column}", name, example | {table: without}
                spoilt = [rows[0] | {column: -1}, *rows[1:]]
                yield f"example {name} with a bad {column}", name, example | {table: spoilt}


def call(name, request):
    """Return the run or the response of a request, or its InputError."""
    try:
        return getattr(models, python_name(name))(**request)
    except tailcap.InputError as error:
        return error


def summarise(outcome):
    """Return the figures, table digests and codes of an outcome. Messages are left out, since they may be reworded."""
    if isinstance(outcome, tailcap.InputError):
        errors = [[each.code, each.row, each.id, each.column, each.parameter] for each in outcome.problems]
        return {"errors": errors, "error_count": outcome.count}
    if not isinstance(outcome, models.LocalRun):
        return _without_messages(outcome.model_dump(mode="json"))
    return {
        "result": _without_messages(outcome.result.model_dump(mode="json")),
        "warnings": [[each.code, each.count, list(each.rows), list(each.ids)] for each in outcome.warnings],
        "tables": {name: [_digest(column) for column in table] for name, table in outcome.tables.items()},
    }


def record_call(name, request):
    """Return the summary of a request's outcome."""
    return summarise(call(name, request))


def differences(old, new, path=""):
    """Yield each place where two summaries differ by more than rounding on another processor could explain."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key in old:
            yield from differences(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}.{index}")
    elif old != new and not (type(old) is type(new) is float and math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-9)):
        yield f"{path}: {str(old)[:300]} became {str(new)[:300]}"


def _without_messages(value):
    if isinstance(value, dict):
        prose = ("message", "remedy", *["reason"] * ("problems" in value))  # such a reason repeats the problems
        return {key: _without_messages(each) for key, each in value.items() if key not in prose}
    return [_without_messages(each) for each in value] if isinstance(value, list) else value


def _digest(column):
    head = [column.name, str(column.dtype.base_type()), len(column), column.null_count()]
    if not column.dtype.is_float():
        return [*head, hashlib.sha256(repr(column.to_list()).encode()).hexdigest()[:12]]
    values = column.fill_null(0).to_numpy().astype(float)
    return [*head, math.fsum(np.abs(values)), math.fsum(values * np.sqrt(np.arange(1, values.size + 1)))]


if __name__ == "__main__":
    with recording_process() as process:
        record = {label: process.submit(record_call, name, request).result() for label, name, request in requests()}
    SNAPSHOT.write_bytes(gzip.compress(json.dumps(record, indent=0).encode(), mtime=0))
