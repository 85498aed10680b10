"""Fitting of the scorer, on the candidates that hundreds of keywords give for calls, near phrases and other speech."""
