"""The samples as a solver sees them: linear, rescaled, or through a kernel."""
