"""Indexed equations and arrays, written out as plain ones."""
