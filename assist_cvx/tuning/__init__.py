"""Folds, candidates, and the choice among them. None of this is in the paper."""
