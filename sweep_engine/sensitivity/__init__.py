"""Global sensitivity and uncertainty analysis: tables in, tables out."""
