"""Equilibria, their stability, R0 and continuation."""
