"""What the balls, the index and the similarity share: arrays, hashing, vertices and edges."""
