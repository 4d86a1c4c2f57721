"""A jaxpr taken apart into a graph of scalar operations: the input of the lanes code generator."""
