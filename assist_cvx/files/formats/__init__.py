"""From bytes to arrays and tables."""
