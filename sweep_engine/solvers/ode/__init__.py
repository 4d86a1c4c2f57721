"""One-step methods for ODEs."""
