"""Two parameters: curves of special points, and which equilibria are stable between them."""
