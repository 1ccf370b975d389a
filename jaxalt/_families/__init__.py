"""Lifetime families, built in or given as one function."""
