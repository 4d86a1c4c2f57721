"""The parts of the equation language that the Model and the readers of foreign text both need."""
