"""One declaration for each figure: a module named after the experiment, with `EXPERIMENT`."""
