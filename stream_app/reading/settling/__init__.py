"""What a table leaves open, settled once for a file: its columns, and how times are spelt."""
