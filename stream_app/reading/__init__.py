"""The one way in: files, mail logs and Kafka records become batches of events."""
