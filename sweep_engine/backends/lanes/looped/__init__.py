"""A kernel as loops over tables: each kind of operation is compiled once, however often a model uses it.

The machine code is a few kilobytes for any model, so it is ready at once. It runs the same operations as
optimised code, and so gives the same bits, but it keeps every value in memory and is several times slower.
"""
