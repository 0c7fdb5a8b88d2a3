"""The runner on Kafka and Redis. Faust appears in this package only."""
