"""Readers of users' files. `merge.read_files` recognises each one's layout and gives its events."""
