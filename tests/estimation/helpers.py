from tailcap.catalogue import CALCULATIONS
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.execution import execute_run_query
from tailcap.core.sources import MemorySources
from tests.support import problems_of, run


def estimate(name, table, sources=None, /, **parameters):
    """The run of an estimation on a list of records, or on a table."""
    if isinstance(table, list):
        return run(f"estimation/{name}", {"records": table, **parameters}, sources)
    sources = sources or MemorySources()
    sources.datasets["history"] = Dataset(table)
    return run(f"estimation/{name}", {"dataset_id": "history", **parameters}, sources)


def first_error(name, table, /, **parameters):
    """Return the first error of an estimation that must be rejected."""
    return problems_of(estimate, name, table, **parameters)[0]


def predictions(scorecard, sources=None, **request):
    (query,), context = CALCULATIONS["estimation/scorecard"].queries, Context(sources)
    return execute_run_query(scorecard, query.name, request, context).model_dump(mode="json")


def notices(finished):
    return {notice.code: notice for notice in finished.warnings}


def covers(interval, value):
    return interval[0] <= value <= interval[1]
