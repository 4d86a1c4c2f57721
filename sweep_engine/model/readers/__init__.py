"""One reader for each kind of file that can hold a model."""
