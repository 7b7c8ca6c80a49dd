import pytest

from tailcap.reports.units import column_unit, model_schemas, table_units, value_unit


@pytest.mark.parametrize(
    ("model", "column", "unit"),
    [
        ("irb", "pd", "fraction"),
        ("irb", "lgd", "fraction"),
        ("irb", "rwa", "amount"),
        ("bridge", "pd", "amount"),
        ("solvency2", "type1_lgd", "amount"),
        ("stress", "default rate", "amount"),
        ("irb", "id", "text"),
    ],
)
def test_a_column_has_the_unit_that_its_model_declares_whatever_its_name(model, column, unit):
    assert column_unit(table_units(model, "rows"), column) == unit


def test_each_table_has_its_own_units():
    units = table_units("solvency2", "counterparties")
    assert (column_unit(units, "lgd"), column_unit(units, "pd")) == ("amount", "fraction")


@pytest.mark.parametrize(
    ("model", "path", "unit"),
    [
        ("creditmetrics", "measures.0.var_standard_error", "amount"),
        ("creditmetrics", "measures.0.confidence", "fraction"),
        ("bridge", "steps.lgd", "amount"),
        ("bridge", "from", "amount"),
        ("irb", "groups.0.key.pd", "number"),
        ("comparison", "models.irb.capital_at_confidence", "amount"),
        ("pricing", "components.capital", "fraction"),
        ("pricing", "capital", "amount"),
        ("solvency2", "counterparty_default", "amount"),
        ("estimation/survival", "survival.0", "fraction"),
        ("estimation/survival", "survival_standard_error.0", "fraction"),
        ("estimation/survival", "cumulative_prepayment_interval.0.1", "fraction"),
    ],
)
def test_a_figure_has_the_unit_that_its_schema_declares(model, path, unit):
    assert value_unit(model_schemas(model)[1], path.split("."), 0.5) == unit
