"""Showing results as text, HTML, CSV, JSON and LaTeX. Nothing here knows of JAX."""
