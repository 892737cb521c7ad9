"""``assist-cvx fit``: read, tune, fit, score and save."""

import argparse
import os
import time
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
        "two distinct values mean classification",
    )
    add("--covariates", type=options.names, default=[], metavar="A,B", help="to adjust for")
    add(
        "--categorical",
        type=options.names,
        default=[],
        metavar="A,B",
        help="covariates whose numbers are categories",
    )
    add("--groups", metavar="NAME", help="families or sites, each kept within one fold")
    options.add_output(parser, "MODEL", "the model file to write")
    add("--report", metavar="FILE.html", help="also write a page of plots and top edges")
    add("--no-score", action="store_true", help="skip the cross-validated score, five more fits")

    group = parser.add_argument_group("model")
    add, unset = group.add_argument, argparse.SUPPRESS
    add("--rank", type=options.limit, default=unset, metavar="R", help="or none for no limit")
    add(
        "--support",
        type=_support,
        default=unset,
        metavar="S",
        help="rows and columns kept: S, or S1,S2, or none for no limit",
    )
    add("--ridge", type=options.ridge, default=unset, metavar="L", help="on the standardised scale")
    add("--resolution", type=options.positive_int, metavar="H", help="gives 2H+1 levels")
    options.add_loss(group)
    add(
        "--series",
        choices=["free", "pooled", "calibrated"],
        help="default: the paper's free levels if --ridge is given, else tuned",
    )
    add(
        "--rule",
        choices=["best", "one_se"],
        default="best",
        help="one_se takes the smallest model within a standard error of the best",
    )
    add("--asymmetric", action="store_true", help="even if every matrix is symmetric")
    add(
        "--solver",
        metavar="S",
        help="SCS, ECOS or another CVXPY solver, native or auto, for every step "
        "(default: auto for tuning and scoring, SCS for the final fit)",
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
    from assist_cvx.cli.training import Training

    summary = dict(data._account)

    def tell(topic: str, text: str) -> None:
        summary[topic] = text
        print(f"{topic:<12}{text}", flush=True)

    training = Training(data, arguments)
    started = time.perf_counter()
    model = training.fit()
    for topic, text in training.describe(model, time.perf_counter() - started).items():
        tell(topic, text)
    if not arguments.no_score:
        tell("Score", training.score())

    with atomic_write(arguments.output) as draft:
        save(model, draft, data=data)
        if arguments.report:
            from assist_cvx.report import write_report

            sides = zip((data.row_names, data.column_names), data.X.shape[1:], strict=True)
            nodes = [names if names and len(set(names)) == d else range(d) for names, d in sides]
            write_report(
                model,
                data.X,
                training.y,
                arguments.report,
                covariates=data.covariates,
                nodes=nodes,
                summary=summary,
            )
    print(f"{'Wrote':<12}{' and '.join(outputs)}")


def _support(text: str) -> int | tuple[int, int] | None:
    rows, comma, columns = text.partition(",")
    if comma:
        return options.positive_int(rows), options.positive_int(columns)
    return options.limit(text)
