"""The primal step, by CVXPY or by compiled code, behind one interface."""
