"""The quantitative reporting templates of a run."""

from tailcap.regulatory.solvency2.templates.default_risk import _build_s2602
from tailcap.regulatory.solvency2.templates.forms import _make_template
from tailcap.regulatory.solvency2.templates.market_risk import _build_s2601
from tailcap.regulatory.solvency2.templates.solvency_capital import _build_s2501

TEMPLATES = (
    _make_template("S.25.01", "Solvency Capital Requirement, for undertakings on the standard formula", _build_s2501),
    _make_template("S.26.01", "Solvency Capital Requirement: market risk", _build_s2601),
    _make_template("S.26.02", "Solvency Capital Requirement: counterparty default risk", _build_s2602),
)
