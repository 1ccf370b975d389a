"""Stable special functions, small linear algebra, roots and quadrature."""
