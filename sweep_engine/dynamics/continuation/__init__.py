"""Numerical continuation: bifurcation diagrams in one and two parameters."""
