"""Matrices, long tables and images with missing entries: reading them, and writing them whole."""
