"""Events in, alerts and proposals out."""
