"""The papers' methods that the default does not run. A room is imported only when a keyword names its recipe."""
