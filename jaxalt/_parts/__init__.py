"""The parts of a test: families, accelerations, profiles, stop rules, plans and data."""
