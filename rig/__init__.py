"""Real servers, workers and seeded streams, for the tests and the benchmarks alike."""
