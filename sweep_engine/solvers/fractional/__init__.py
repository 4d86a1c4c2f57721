"""Caputo systems: the weights of the fractional integral, its memory, and the loop of steps."""
