"""Methods for the confidence limits of one fit, one to a file."""
