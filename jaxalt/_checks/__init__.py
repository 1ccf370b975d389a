"""Checkers for a new family and for hand-derived derivatives."""
