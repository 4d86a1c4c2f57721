"""Computes a run: the plan of chunks, threads, shards and clusters."""
