"""The starting configuration that `curvewatch init` works out from a user's files."""
