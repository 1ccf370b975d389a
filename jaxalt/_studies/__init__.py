"""Simulation and Monte Carlo studies."""
