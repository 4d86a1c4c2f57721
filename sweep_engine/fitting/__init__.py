"""From data to parameters: the best fit, its profile-likelihood intervals, and a posterior.

Every stage works on a batch of points in the unit cube of `space.py`, with a row for each point.
"""
