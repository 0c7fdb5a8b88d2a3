"""What cells mean: which column is which, and how ids and times are spelled."""
