"""The request parameters and the dataset readers that all estimators share."""
