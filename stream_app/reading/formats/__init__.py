"""Each format, as a table of cells."""
