"""From validated samples to a fitted sign series. Nothing here is public."""
