"""Side processes, for work that is too slow for the tick path."""
