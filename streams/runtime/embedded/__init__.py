"""The live monitor on one machine, with no broker and a private Redis server."""
