"""Drawings of tables and diagrams. `sweep_engine.plot` is their public face."""
