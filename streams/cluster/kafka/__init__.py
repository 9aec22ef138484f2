"""The cluster's use of Kafka: its topics, the event log, the producer and the state archive."""
