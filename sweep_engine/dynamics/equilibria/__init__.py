"""Equilibria of one model or of a batch: their search, conservation laws and stability."""
