"""Who is within two hops: the lazy scheme, its sketches, the ranking and true centrality."""
