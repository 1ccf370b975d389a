"""Reading data files, spec files and saved results."""
