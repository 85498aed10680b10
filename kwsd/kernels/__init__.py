"""Compilation, vectors and products. Arrays in, arrays out."""
