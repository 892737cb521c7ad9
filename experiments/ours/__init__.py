"""Studies of our own: a module named after the experiment, with `EXPERIMENT`."""
