"""The page, figures and tables of a finished run, and the folders that other commands export."""
