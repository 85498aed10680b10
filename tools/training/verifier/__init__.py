"""The second stage: its head, the speller, and the backgrounds."""
