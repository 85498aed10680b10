"""What lies on disk: keyword files, settings, paths and the shipped models."""
