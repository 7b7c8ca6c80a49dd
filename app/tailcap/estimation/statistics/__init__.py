"""The statistical methods that several estimators share."""
