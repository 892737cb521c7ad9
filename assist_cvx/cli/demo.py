"""``assist-cvx demo``: the paper's first simulation, with no data files."""

import argparse
import time
from functools import partial
from typing import Any

from assist_cvx.cli import options
from assist_cvx.output import atomic_write, check_output

_SAMPLES, _SIDE, _RANK, _SUPPORT = 200, 20, 2, 3
_SIZES, _REPLICATIONS = [150, 250, 350], 2
_RESOLUTION = 10  # Half the paper's takes half the time, and costs little accuracy.
_THEIRS = "Authors' method"


def register(subparsers: Any) -> None:
    """Add the ``demo`` command."""
    parser = subparsers.add_parser(
        "demo",
        help="fit the paper's first simulation and draw the result",
        description="Fit the paper's first simulation as its authors did and by our "
        "defaults, and draw the authors' method beside the published errors.",
    )
    parser.add_argument(
        "-o", "--output", default="demo.png", metavar="FIGURE", help="default: demo.png"
    )
    options.add_loss(parser)
    options.add_solver(parser, default="SCS")
    options.add_seed(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Fit both methods, print their errors beside the published ones, and save the figure."""
    check_output(arguments.output)

    import matplotlib as mpl
    import numpy as np

    from assist_cvx import plots
    from assist_cvx.experiments import Scenario, l1_error, published, seed_from
    from assist_cvx.experiments.outputs import figures
    from assist_cvx.experiments.paper import links
    from assist_cvx.problems import smooth_link

    figure = figures.canvas(12, 4.2)
    kinds = tuple(f".{kind}" for kind in figure.canvas.get_supported_filetypes())
    if not arguments.output.lower().endswith(kinds):
        raise ValueError(f"cannot draw to {arguments.output}: end its name in .png, .pdf or .svg")
    scenario = Scenario("continuous", _SAMPLES, _SIDE, _RANK, _SUPPORT)
    paper = published().query(
        "experiment == 'smooth-link' and setting == 'continuous' "
        f"and d == {_SIDE} and rank == {_RANK} and support == {_SUPPORT} and n in {_SIZES}"
    )
    theirs = partial(links.as_run, resolution=_RESOLUTION)
    methods: dict[str, Any] = {_THEIRS: theirs, "Our defaults": links.assist}
    given = {"loss": arguments.loss, "random_state": arguments.seed}
    data = smooth_link(_SAMPLES, _SIDE, _RANK, _SUPPORT, random_state=arguments.seed)
    _say(
        "Data",
        f"the paper's smooth link: {_SAMPLES} matrices of {_SIDE} x {_SIDE}, "
        f"rank {_RANK}, support {_SUPPORT}",
    )

    with mpl.rc_context(figures.STYLE):
        *scatters, curves = figure.subplots(1, 3)
        for ax, (name, make) in zip(scatters, methods.items(), strict=True):
            model = make(scenario, solver=arguments.solver, verbose=options.verbosity(), **given)
            started = time.perf_counter()
            model.fit(data.X, data.y)
            seconds, error = time.perf_counter() - started, l1_error(model, data)
            _say(
                name,
                f"{len(model.levels_)} levels, {arguments.loss} loss, "
                f"by {model.solver_} in {seconds:.1f} s: L1 error {error:.3f}",
            )
            plots.predictions(data.f_test, model.predict(data.X_test), ax=ax)
            ax.set_title(f"{name}: L1 error {error:.3f}")
        constant = np.abs(data.y.mean() - data.f_test).mean()
        _say(
            "Test error",
            f"{error:.3f}, against {constant:.3f} for a constant "
            f"(our defaults, on {len(data.f_test)} new matrices)",
        )

        print(f"\nMean L1 error in {_REPLICATIONS} replications, by the native solver:")
        errors = np.empty((len(paper), _REPLICATIONS))
        for row, replication in np.ndindex(errors.shape):
            seed = seed_from("demo", arguments.seed, replication)
            data = smooth_link(paper.n.iloc[row], _SIDE, _RANK, _SUPPORT, random_state=seed)
            errors[row, replication] = l1_error(theirs(scenario, **given).fit(data.X, data.y), data)
        means, spread = errors.mean(axis=1), errors.std(axis=1, ddof=1) / np.sqrt(_REPLICATIONS)
        _say("n", "  ".join(f"{n:5d}" for n in paper.n))
        _say("In the paper", "  ".join(f"{value:.3f}" for value in paper.value))
        _say(_THEIRS, "  ".join(f"{value:.3f}" for value in means))
        curves.errorbar(list(paper.n), means, spread, marker="o", capsize=2, label=_THEIRS)
        curves.plot(list(paper.n), paper.value, "kD", mfc="white", label="In the paper")
        curves.set(title="Error against sample size", xlabel="n", ylabel="L1 error", ylim=(0, None))
        curves.legend()
        with atomic_write(arguments.output) as draft:
            figure.savefig(draft, dpi=150)
    print(f"\nWrote {arguments.output}")


def _say(label: str, text: str) -> None:
    print(f"{label:18}{text}", flush=True)
