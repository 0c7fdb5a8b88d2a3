"""Kafka for all but workers: the topics, and writing to and reading from them."""
