"""Adaptive one-step methods, and the loop that they share."""
