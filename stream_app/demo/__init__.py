"""What it takes to try hopwatch out: generated mail, and a small broker and Redis."""
