"""The order of a step, which replay and the live monitor share, and the replay itself."""
