"""Events in a solve. `hybrid.py` and `checks.py` run on the host; the rest is part of a kernel."""
