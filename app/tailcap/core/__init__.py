"""What every calculation builds on: errors, diagnostics, assumptions, limits, runs and declarations."""
