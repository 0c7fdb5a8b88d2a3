"""What `hopwatch similarity` reads and prints; the algorithms are in `sketches.similarity`."""
