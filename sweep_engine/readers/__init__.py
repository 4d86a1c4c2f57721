"""Reads foreign text: SBML, XPPAUT, pasted equations, and the data files that a model names.

A reader returns the fields of a Model, and builds none. `model` imports a reader only when it meets its text.
"""
