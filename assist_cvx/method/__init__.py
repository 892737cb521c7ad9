"""The paper's method: levels, declarations, a level's problem, and ADMM."""
