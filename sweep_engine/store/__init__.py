"""A run as it lies in its folder: the record, the chunks and the stored analysis."""
