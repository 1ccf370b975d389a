"""The one likelihood, and its parameters."""
