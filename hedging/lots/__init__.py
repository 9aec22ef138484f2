"""The search for a hedge in whole lots, under limits and caps."""
