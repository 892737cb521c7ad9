"""``assist-cvx demo``: the paper's first simulation, with no data files."""

import argparse
import time
from typing import Any

from assist_cvx.cli import options
from assist_cvx.output import atomic_write, check_output

_SAMPLES, _SIDE, _RANK, _SUPPORT, _RIDGE = 200, 20, 2, 3, 1e-4


def register(subparsers: Any) -> None:
    """Add the ``demo`` command."""
    parser = subparsers.add_parser(
        "demo",
        help="fit the paper's first simulation and draw the result",
        description="Fit the paper's first simulation, and draw predicted against true values.",
    )
    parser.add_argument(
        "-o", "--output", default="demo.png", metavar="FIGURE", help="default: demo.png"
    )
    options.add_loss(parser)
    options.add_solver(parser, default="SCS")
    options.add_seed(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Fit, print the test error beside a constant's, and save the figure."""
    check_output(arguments.output)

    import numpy as np
    from matplotlib.figure import Figure

    from assist_cvx import AssistRegressor, plots
    from assist_cvx.problems import smooth_link

    figure = Figure(figsize=(4.8, 4.8), layout="constrained")
    kinds = tuple(f".{kind}" for kind in figure.canvas.get_supported_filetypes())
    if not arguments.output.lower().endswith(kinds):
        raise ValueError(f"cannot draw to {arguments.output}: end its name in .png, .pdf or .svg")
    data = smooth_link(_SAMPLES, _SIDE, _RANK, _SUPPORT, random_state=arguments.seed)
    print(
        f"Data        the paper's smooth link: {_SAMPLES} matrices of {_SIDE} x {_SIDE}, "
        f"rank {_RANK}, support {_SUPPORT}",
        flush=True,
    )
    model = AssistRegressor(
        _RANK,
        _SUPPORT,
        ridge=_RIDGE,
        loss=arguments.loss,
        solver=arguments.solver,
        random_state=arguments.seed,
        verbose=options.verbosity(),
    )
    started = time.perf_counter()
    model.fit(data.X, data.y)
    print(
        f"Fit         {len(model.levels_)} levels, {arguments.loss} loss, ridge {_RIDGE}, "
        f"by {model.solver_} in {time.perf_counter() - started:.1f} s"
    )
    predicted = model.predict(data.X_test)
    error, baseline = (np.abs(guess - data.f_test).mean() for guess in (predicted, data.y.mean()))
    print(
        f"Test error  {error:.3f}, against {baseline:.3f} for a constant "
        f"(L1, on {len(predicted)} new matrices)"
    )
    axes = plots.predictions(data.f_test, predicted, ax=figure.subplots())
    axes.set_title(f"Smooth link: L1 error {error:.3f}")
    with atomic_write(arguments.output) as draft:
        figure.savefig(draft, dpi=150)
    print(f"Wrote       {arguments.output}")
