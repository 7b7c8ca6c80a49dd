"""The sample portfolio needs no option, and the dictionary describes every column that it has."""

import csv
from importlib.resources import files
from pathlib import Path

import pytest

from tailcap.core.sources import MemorySources
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.dictionary import column_dictionary, exposure_schema
from tailcap.tables.cells.notation import normalise_header
from tests.ingest.uploads import upload, warnings_of
from tests.support import run

SAMPLE = Path(str(files("tailcap.portfolio") / "sample.csv"))
ROWS = list(csv.DictReader(SAMPLE.read_text().splitlines()))


def test_it_is_read_with_no_warning():
    assert not warnings_of(SAMPLE)
    assert upload(SAMPLE).total_ead == sum(int(row["ead"]) for row in ROWS)


@pytest.mark.parametrize("model, parameters", [("irb", {"regime": "basel2"}), ("impairment", {"standard": "ifrs9"})])
def test_models_take_all_of_it(model, parameters):
    sources = MemorySources(portfolios={"sample": upload(SAMPLE).portfolio})
    result = run(model, {"portfolio_id": "sample", **parameters}, sources).result_json
    assert result["ead"] == sum(int(row["ead"]) for row in ROWS)


def test_no_row_is_priced_so_low_that_its_default_would_be_a_gain():
    sources = MemorySources(portfolios={"sample": upload(SAMPLE).portfolio})
    finished = run("creditmetrics", {"portfolio_id": "sample", "mode": "migration", "scenarios": 1000}, sources)
    assert "gain_on_default" not in {notice.code for notice in finished.warnings}


def test_the_dictionary_and_the_schema_agree():
    entries, properties = {entry.name: entry for entry in column_dictionary()}, exposure_schema()["properties"]
    assert set(ROWS[0]) <= set(entries) == set(properties)
    assert (
        (entries["pd"].minimum, entries["pd"].maximum)
        == (properties["pd"]["minimum"], properties["pd"]["maximum"])
        == (0, 1)
    )


def test_no_header_means_two_columns():
    meanings = {
        (normalise_header(header), name) for name, column in COLUMNS.items() for header in (name, *column.aliases)
    }
    assert len(meanings) == len(dict(meanings))
