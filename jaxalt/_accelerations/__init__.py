"""The ways in which stress acts, one to a file."""
