"""Events for either solver. A run seeks a crossing within each step; the check looks back over many."""
