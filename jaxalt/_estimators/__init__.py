"""Estimators for batches of samples, one to a file."""
