"""``assist-cvx list`` and ``assist-cvx reproduce``: the registry of experiments."""

import argparse
from pathlib import Path

from assist_cvx.cli import options


def register(subparsers: argparse._SubParsersAction) -> None:
    """Add the two commands."""
    parser = subparsers.add_parser(
        "list",
        help="list the experiments, or the results in a folder",
        description="List the experiments that `reproduce` can run.",
    )
    parser.add_argument(
        "--results",
        metavar="DIR",
        help="print this results folder instead, as Markdown tables of published against ours",
    )
    parser.set_defaults(run=_list)

    parser = subparsers.add_parser(
        "reproduce",
        help="run the paper's experiments, or a study of your own",
        description="Run experiments, and write their tables and figures and an index.html. "
        "The same command resumes an interrupted run, and retries whatever failed.",
    )
    parser.add_argument(
        "names",
        nargs="+",
        metavar="NAME",
        help="from `assist-cvx list`; all; or a .py file that declares experiments",
    )
    parser.add_argument("--out", default="results", metavar="DIR", help="default: results")
    parser.add_argument(
        "--preset",
        choices=["paper", "authors"],
        help="in place of our defaults, the method of the paper's text, or as its authors ran it",
    )
    parser.add_argument("--quick", action="store_true", help="small grids and two replications")
    options.add_solver(parser, default=None)
    options.add_loss(parser, default=None)
    options.add_penalty(parser, weight_default=None)
    options.add_target(parser, default=None)
    parser.add_argument(
        "--methods", type=options.names, metavar="A,B", help="run only these; '' only redraws"
    )
    parser.add_argument(
        "--replicates", type=options.positive_int, metavar="N", help="in place of the paper's"
    )
    parser.add_argument(
        "--max-replicates",
        type=options.positive_int,
        metavar="N",
        help="run at most this many for now",
    )
    parser.add_argument(
        "--where",
        type=_condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="run only these scenarios; repeat it for more columns or values",
    )
    parser.add_argument(
        "--shard", type=_shard, metavar="K/N", help="run the K-th of N shares, for a job array"
    )
    parser.add_argument(
        "--rerun", action="store_true", help="repeat the runs of other releases, and keep those"
    )
    options.add_jobs(parser, default=-1)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.set_defaults(run=_reproduce)


def _condition(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE, such as d=20, not {text!r}")
    return name.strip(), value.strip()


def _shard(text: str) -> tuple[int, int]:
    position, _, count = text.partition("/")
    if not (position.isdecimal() and count.isdecimal() and 1 <= int(position) <= int(count)):
        raise argparse.ArgumentTypeError(f"expected K/N with K from 1 to N, not {text!r}")
    return int(position), int(count)


def _list(arguments: argparse.Namespace) -> None:
    from assist_cvx.experiments import get, names
    from assist_cvx.experiments.outputs import pages

    if arguments.results is not None:
        print(pages.markdown(arguments.results))
        return
    width = max(map(len, names()))
    for name in names():
        print(f"{name:{width}}  {get(name).title}")


def _reproduce(arguments: argparse.Namespace) -> int:
    from assist_cvx.experiments import reproduce

    where: dict[str, list[str]] = {}
    for name, value in arguments.where:
        where.setdefault(name, []).append(value)
    results = reproduce(
        arguments.names,
        arguments.out,
        quick=arguments.quick,
        preset=arguments.preset,
        loss=arguments.loss,
        solver=arguments.solver,
        penalty=arguments.penalty,
        penalty_weight=arguments.penalty_weight,
        target=arguments.target and options.target(arguments.target),
        methods=arguments.methods,
        replicates=arguments.replicates,
        max_replicates=arguments.max_replicates,
        where=where,
        shard=arguments.shard,
        rerun=arguments.rerun,
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
    )
    print(f"Wrote {Path(arguments.out) / 'index.html'}")
    failed = [name for name, result in results.items() if result.failures]
    if failed:
        print(f"There were failures in {', '.join(failed)}. The same command retries them.")
    return int(bool(failed))
