"""The settings of the published method, as it is printed and as its authors ran it."""

from typing import Any

from assist_cvx.method import authors

PAPER: dict[str, Any] = {
    "loss": "hinge",
    "ridge": "1/n",
    "series": "free",
    "levels": "even",
    "interpolate": False,
    "starts": "zero",
    "rho_growth": 1.1,
    "max_iter": 200,
    "exact_steps": True,
    "symmetric": False,
    "solver": "SCS",
}
"""What makes an estimator Algorithm 1, besides its rank and support."""

AUTHORS = PAPER | authors.OPTIONS
