"""The commands. Each imports the heavy parts only when it runs, so that `--help` and the clients start at once."""
