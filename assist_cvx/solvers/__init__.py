"""ADMM's two steps, through CVXPY or in compiled code."""
