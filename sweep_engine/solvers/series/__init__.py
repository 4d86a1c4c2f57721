"""Taylor series of expressions along a solution. Nothing here knows of steps or of error control."""
