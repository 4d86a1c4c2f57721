"""A second opinion on a stored run: some of its samples, computed again on the host by other methods."""
