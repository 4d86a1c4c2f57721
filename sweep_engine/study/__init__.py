"""The study file, its distributions and its designs."""
