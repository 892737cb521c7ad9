"""Only what differs when each predictor is one entry."""
