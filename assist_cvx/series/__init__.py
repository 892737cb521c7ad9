"""One fit at given settings: starts, the support search, pooling and calibration."""
