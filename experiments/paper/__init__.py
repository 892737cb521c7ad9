"""The paper's figures: a module named after the experiment, with `EXPERIMENT`."""
