"""Speed beside peers, measured in one run. `make bench` runs it all."""
