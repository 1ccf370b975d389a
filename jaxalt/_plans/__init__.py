"""Test plans: stress profiles, groups and stop rules."""
