"""The risk engine: state machines that know nothing of transport, storage or the time of day."""
