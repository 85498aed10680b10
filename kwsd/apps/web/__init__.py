"""A page for seeing what the daemon hears, and mending keywords by ear. It is a client like any other."""
