"""Measuring the detector on recordings, and drawing why it did what it did."""
