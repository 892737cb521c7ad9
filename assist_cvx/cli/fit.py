"""``assist-cvx fit``: read, tune, fit, score and save."""

import argparse
import os
import time
import warnings
from typing import Any

from assist_cvx.cli import options, reading
from assist_cvx.output import atomic_write, check_output


def register(subparsers: Any) -> None:
    """Add the ``fit`` command."""
    parser = subparsers.add_parser(
        "fit",
        help="fit a model to one matrix a subject",
        description="Fit a model. Whichever of rank, support and ridge is not given is tuned.",
    )
    reading.add_inputs(parser)
    add = parser.add_argument
    add(
        "--response",
        required=True,
        metavar="NAME",
        help="a column of the table or a variable in the matrices' file; "
        "text, or two distinct numbers, mean classification",
    )
    add("--covariates", type=options.names, default=[], metavar="A,B", help="to adjust for")
    add(
        "--categorical",
        type=options.names,
        default=[],
        metavar="A,B",
        help="covariates, or the response, whose numbers are categories",
    )
    add("--groups", metavar="NAME", help="families or sites, each kept within one fold")
    options.add_output(parser, "MODEL", "the model file to write")
    add("--report", metavar="FILE.html", help="also write a page of plots and top edges")
    add("--no-score", action="store_true", help="skip the cross-validated scores, five more fits")

    group = parser.add_argument_group("model")
    add, unset = group.add_argument, argparse.SUPPRESS
    add("--rank", type=options.limit, default=unset, metavar="R", help="or none for no limit")
    add(
        "--support",
        type=options.limits,
        default=unset,
        metavar="S",
        help="positions kept on every axis: S; on each: S1,S2,...; or none for no limit",
    )
    add(
        "--ridge",
        type=options.not_negative,
        default=unset,
        metavar="L",
        help="on the standardised scale; 0 needs a rank, a support or a penalty",
    )
    add("--resolution", type=options.positive_int, metavar="H", help="gives 2H+1 levels")
    losses = group.add_mutually_exclusive_group()
    options.add_loss(losses)
    losses.add_argument("--losses", type=options.identifiers, metavar="F,G", help="to choose among")
    options.add_penalty(group)
    options.add_target(group)
    options.add_readout(group, numbers=True)
    add(
        "--series",
        default="auto",
        metavar="KIND",
        help="free, pooled, calibrated or turning (default: free with --ridge, else tuned)",
    )
    add(
        "--kernel",
        choices=["linear", "rbf", "laplacian", "auto"],
        default="linear",
        help="lets the level sets curve; the model file then holds training matrices",
    )
    add(
        "--bandwidth",
        type=options.positive,
        metavar="H",
        help="a kernel's width over the spread of the samples (default: tuned, or 1 with --ridge)",
    )
    add("--exact-steps", action="store_true", help="solve every primal step to its optimum")
    add(
        "--rule",
        choices=["best", "one_se", "least"],
        default="best",
        help="one_se takes the smallest model within a standard error of the best",
    )
    add("--asymmetric", action="store_true", help="even if every matrix is symmetric")
    add(
        "--solver",
        metavar="S",
        help="SCS, ECOS or another CVXPY solver, native or auto, for the final fit and the score "
        "(default: SCS, and auto for the score)",
    )
    options.add_seed(group)
    options.add_jobs(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Fit a model, and write nothing until all of it has succeeded."""
    outputs = [arguments.output, *filter(None, [arguments.report])]
    for output in outputs:
        check_output(output, reading.inputs(arguments))
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise ValueError("-o and --report name the same file")

    from assist_cvx.files import read_dataset

    data = read_dataset(
        **reading.keywords(arguments),
        response=arguments.response,
        categorical=arguments.categorical,
        groups=arguments.groups,
    )
    print(data, flush=True)

    from assist_cvx import save
    from assist_cvx.cli.scoring import score
    from assist_cvx.cli.training import Procedure

    summary = dict(data._account)

    def tell(topic: str, text: str) -> None:
        summary[topic] = text
        print(f"{topic:<12}{text}".replace("\n", "\n" + " " * 12), flush=True)

    training = Procedure(data, arguments)
    started = time.perf_counter()
    model = training.fit()
    for topic, text in training.describe(model, time.perf_counter() - started).items():
        tell(topic, text)
    scores, held_out = ({}, None) if arguments.no_score else score(training)
    for topic, text in scores.items():
        tell(topic, text)

    with atomic_write(arguments.output) as draft:
        with warnings.catch_warnings():  # said below, with the file's real name
            warnings.filterwarnings("ignore", ".*training matrices")
            save(model, draft, data=data)
        if arguments.report:
            from assist_cvx.report import write_report

            sides = zip(data.axis_names, data.X.shape[1:], strict=True)
            nodes = [names if names and len(set(names)) == d else range(d) for names, d in sides]
            write_report(
                model,
                data.X,
                training.everyone.y,
                arguments.report,
                covariates=data.covariates,
                nodes=nodes,
                summary=summary,
                held_out=held_out,
            )
    print(f"{'Wrote':<12}{' and '.join(outputs)}")
    if model.kernels_:
        warnings.warn(
            f"{arguments.output} contains the training matrices, which a kernel needs to predict; "
            "share it only as you would share the data",
            stacklevel=1,
        )
