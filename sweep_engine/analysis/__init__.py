"""The analyses that follow from a design. They see columns, and know no run."""
