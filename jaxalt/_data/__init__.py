"""Observed data, and what is known of where they came from."""
