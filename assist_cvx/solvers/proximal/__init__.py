"""ADMM's second step under a penalty: its proximal map, by CVXPY or natively."""
