"""The equation language: its syntax, its operations and its algebra. It knows no model."""
