"""Fits to one data set, and inference from them."""
