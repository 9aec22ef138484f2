"""The monitor as a cluster of workers on Kafka and Redis."""
