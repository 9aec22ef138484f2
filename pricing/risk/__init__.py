"""The netted book and its Greeks."""
