"""Stop rules, one to a file."""
