"""The content security policies: what a browser may load and run on the dashboard and in a report."""

import base64
import hashlib

from tailcap.web.labels import STATIC

REPORT_STYLE = "".join(
    (STATIC / "css" / f"{name}.css").read_text(encoding="utf-8") for name in ("base", "blocks", "report")
)


def _hashed(style: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()}'"


_NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'"
STANDALONE_POLICY = f"{_NOTHING}; style-src {_hashed(REPORT_STYLE)}; img-src data:"

# Plotly adds its rules to an empty style element. A report that is opened from the dashboard inherits this policy.
DASHBOARD_POLICY = (
    f"{_NOTHING}; frame-ancestors 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    f"style-src 'self' {_hashed('')} {_hashed(REPORT_STYLE)}"
)
