"""The one likelihood, its parameters and its targets."""
