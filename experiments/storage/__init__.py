"""The results folder: what identifies a run, and which stored runs still serve."""
