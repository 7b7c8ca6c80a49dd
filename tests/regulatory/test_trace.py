"""The rule trace that Basel and Solvency II share, on rules that are made up here."""

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.rules import Rule
from tailcap.regulatory.trace import RuleTrace, TracedValues, warn_of_unverified_rules

CHECKED, SECOND_HAND = Rule(1.0, "Article 1"), Rule(2.0, "Article 2", "second_hand")
FROM_MEMORY = Rule(3.0, "Article 3", "memory")


def test_an_unverified_rule_counts_only_if_a_row_cites_it_in_the_end():
    trace, weight = RuleTrace(Diagnostics()), TracedValues.blank(2)
    for rule, where in ((FROM_MEMORY, [True, False]), (CHECKED, [True, True]), (SECOND_HAND, [False, True])):
        weight.put(np.array(where), rule.value, trace.cite("weight", rule))
    trace.record([weight.citation])
    assert trace.unverified == {"Article 2": "second_hand"}


def test_one_warning_has_the_rows_of_all_unverified_rules():
    trace = RuleTrace(Diagnostics(), 3)
    for row, rule in enumerate((SECOND_HAND, CHECKED, FROM_MEMORY)):
        trace.use(rule, np.arange(3) == row)
    warn_of_unverified_rules([trace], trace.diagnostics)
    [warning] = trace.diagnostics.warnings
    assert warning.rows == (1, 3)
    assert "Article 2" in warning.message and "Article 3" in warning.message


def test_a_row_keeps_the_first_treatment_that_applies_to_it():
    trace = RuleTrace(Diagnostics(), 3)
    assert trace.apply("exempt", CHECKED, np.array([True, False, False])) == 1
    assert trace.apply("bond", SECOND_HAND, np.array([True, True, False])) == 2
    treatments = [None, *trace.citations]
    assert [treatments[code] for code in trace.treatment] == [("exempt", "Article 1"), ("bond", "Article 2"), None]
