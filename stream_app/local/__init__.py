"""The runners that need no Kafka or Redis."""
