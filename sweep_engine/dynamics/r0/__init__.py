"""The basic reproduction number, by the next-generation method."""
