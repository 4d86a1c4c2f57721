"""Observers reduce a trajectory to a number as the solve runs, so that memory does not grow with the steps.

Each module has two classes: `OnSteps` for the adaptive loop, and `OnGrid` for the loop on a fixed grid.
"""
