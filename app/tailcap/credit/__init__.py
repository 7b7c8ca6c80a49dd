"""The credit mathematics and market conventions that all models share."""
