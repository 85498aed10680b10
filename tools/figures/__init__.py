"""One command that runs every measurement, and writes the manual's tables."""
