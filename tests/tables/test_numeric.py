"""Master scales and LGD tables that are saved from files. Expected values are the files' own, as fractions."""

import polars as pl
import pytest

from tailcap.credit.ratings import RATING_SCALE
from tailcap.portfolio.lgd_table import LGD_TABLE
from tailcap.tables.assumptions import drop_applied_units
from tailcap.tables.cells.numbers import match_rate
from tests.ingest.uploads import dataset
from tests.support import problems_of


def test_scales_and_lgd_tables_come_from_files():
    scale = RATING_SCALE.from_table(dataset("RATING,PD,SD\n1,1.5%,0.0075\n2,3%,\n"))
    assert (scale.pd, scale.pd_volatility) == ({"1": 0.015, "2": 0.03}, {"1": 0.0075})
    assert LGD_TABLE.from_table(dataset("Seniority,LGD\nSenior Secured,0.3\n")).lgd == {"senior_secured": 0.3}
    for content in ("grade,pd\nA,0.1\nA,0.2\n", "grade,pd\nA,5\n", "grade,x\nA,0.1\n", "grade,PD (%)\nA,0.5\n"):
        assert problems_of(RATING_SCALE.from_table, dataset(content))


@pytest.mark.parametrize(
    "content",
    [
        "Grade,PD (%)\nA,0.1\nB,1.5\n",
        "grade,pd_bps\nA,10\nB,150\n",
        "Rating Grade;1y PD\nA;0,1%\nB;1,5%\n",
        "Rating,PD lower,PD mid,PD upper\nA,0,0.001,0.002\nB,0.002,0.015,0.03\n",
        "A,0.001\nB,0.015\n",
    ],
)
def test_a_master_scale_as_people_write_it(content):
    assert RATING_SCALE.from_table(dataset(content)).pd == {"A": 0.001, "B": 0.015}


@pytest.mark.parametrize("content", ["Grade,PD (%)\nA,0.1\nB,0.5\n", "Grade,PD\nA,0.1\nB,1.5\n"])
def test_a_master_scale_in_an_ambiguous_unit_names_the_mapping(content):
    assert '"units": {"pd": "percent"}' in problems_of(RATING_SCALE.from_table, dataset(content))[0].remedy
    mapping = {"columns": {"pd": content.split("\n")[0][6:]}, "units": {"pd": "percent"}}
    assert RATING_SCALE.from_table(dataset(content, mapping)).pd["A"] == 0.001


def test_an_lgd_table_of_recoveries():
    content = "Seniority class,Recovery rate (%),Std. dev. (%)\nSenior Unsecured,51.13,25.45\n"
    table = LGD_TABLE.from_table(dataset(content))
    assert (table.lgd, table.lgd_sd) == ({"senior": 0.4887}, {"senior": 0.2545})


@pytest.mark.parametrize(("cells", "header"), [(["0", "0,1%", "2%"], "PD"), (["0", "0.1%", "2"], "PD (%)")])
def test_a_header_loses_its_unit_only_if_all_its_cells_had_one(cells, header):
    table = pl.DataFrame({"PD (%)": [0.0, 0.001, 0.02]})
    assert drop_applied_units(table, {"PD (%)": pl.Series(cells)}).columns == [header]


@pytest.mark.parametrize(("keys", "found"), [(["1", "1.5"], "1.5"), (["150,00 %"], "150,00 %"), (["15", "*"], None)])
def test_a_percentage_matches_a_key_of_equal_value(keys, found):
    assert match_rate("150%", keys) == found
