"""The live monitor: Faust agents, the Redis store and metrics."""
