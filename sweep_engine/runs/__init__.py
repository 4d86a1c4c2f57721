"""Runs on disk: chunks, the Parquet store, resuming, shards and clusters."""
