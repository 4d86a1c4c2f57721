"""The outputs that need no time: R0, equilibria and bifurcation points."""
