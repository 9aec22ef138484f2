"""One module for each group of commands, importing slow libraries late so that `--help` is quick."""
