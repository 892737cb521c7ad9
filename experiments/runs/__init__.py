"""From a declaration to its runs, and carrying them out here, on workers or on a cluster."""
