"""Outputs for a batch of samples, in memory."""
