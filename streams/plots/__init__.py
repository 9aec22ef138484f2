"""Pictures of results, drawn by Matplotlib into files."""
