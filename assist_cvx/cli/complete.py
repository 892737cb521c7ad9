"""``assist-cvx complete``: fill in the missing entries of a matrix or an image."""

import argparse
from pathlib import Path
from typing import Any

from assist_cvx.cli import options, reading

_TUNED = argparse.SUPPRESS


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "complete",
        help="fill in the missing entries of a matrix or an image",
        description="Fill in the missing entries of a matrix or an image, and leave the others as "
        "they are. Settings that you do not give are tuned on held-out observed entries.",
    )
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a table or an array file, with missing entries empty, NA or NaN; a sparse matrix, "
        "whose stored entries are the observed ones; a long table; or an image",
    )
    options.add_output(parser, "OUTPUT", "its extension sets the format")
    parser.add_argument(
        "--mask", type=Path, metavar="IMAGE", help="for an image: white where pixels are missing"
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--rank", type=options.limit, default=_TUNED, metavar="R", help="of each level, or none"
    )
    model.add_argument("--ridge", type=options.ridge, default=_TUNED, metavar="L", help="above 0")
    model.add_argument(
        "--resolution", type=options.positive_int, default=_TUNED, metavar="H", help="2H + 1 levels"
    )
    model.add_argument(
        "--scale-columns",
        action="store_true",
        help="put each column on its own scale, for a table whose columns differ in units",
    )
    options.add_loss(model, "squared_hinge")
    options.add_solver(model)
    options.add_seed(model)
    options.add_jobs(model)
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--long",
        metavar="COLUMNS",
        help="of a table with one entry a row: ROW,COLUMN,VALUE, with more for a tensor; or none",
    )
    group.add_argument(
        "--pairs",
        type=Path,
        metavar="FILE",
        help="with --long: the entries to write (default: all)",
    )
    group.add_argument("--variable", metavar="NAME", help="the array, in a file with several")
    reading.add_missing(parser, group)
    options.add_text_format(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np
    from sklearn.base import clone

    from assist_cvx import AssistCompleterCV
    from assist_cvx.completion.observed import Observed
    from assist_cvx.files.incomplete.long import LongFile

    output = Path(arguments.output)
    source = _read(arguments, output)
    if arguments.scale_columns and arguments.mask:
        raise ValueError("--scale-columns is for tables, not images")
    channels = source.channels()
    observed = {
        name: Observed.of(Y, getattr(source, "shape", None)) for name, Y in channels.items()
    }
    _describe(next(iter(observed.values())), arguments)

    model = AssistCompleterCV(
        loss=arguments.loss,
        solver=arguments.solver,
        n_jobs=arguments.jobs,
        random_state=arguments.seed,
        **_grids(vars(arguments)),
    )
    completed = {}
    # The colour that varies most is tuned, and lends its settings to the others.
    for name in sorted(channels, key=lambda name: -observed[name].values.std()):
        if isinstance(source, LongFile):
            completed[name] = model.fit(channels[name], shape=source.shape).predict
        elif arguments.scale_columns:
            completed[name] = _complete_scaled(model, observed[name])
        else:
            completed[name] = np.asarray(model.fit_transform(channels[name]))
        best, error = model.best_params_, model.cv_results_["mean_test_error"][model.best_index_]
        if len(completed) == 1:
            print(
                "Rank {rank}, ridge {ridge:g}, resolution {resolution}, {series} levels, "
                "smoothing {smoothing:g}.".format(**best)
            )
        unit = " of each column's range" if arguments.scale_columns else f" ({name})" * bool(name)
        print(f"Mean absolute error on held-out observed entries: {error:.4g}{unit}")
        model = clone(model).set_params(
            series=best["series"], smoothing=best["smoothing"], **_grids(best)
        )
    source.write([completed[name] for name in channels], output)
    print(f"Wrote {output}")


def _read(arguments: argparse.Namespace, output: Path) -> Any:
    """Read the input, and check that the output can be written and can hold the result."""
    from assist_cvx.files.formats.cells import TextFormat
    from assist_cvx.files.incomplete.sources import read_incomplete
    from assist_cvx.output import check_output

    check_output(output, [arguments.input, arguments.mask, arguments.pairs])
    fmt = TextFormat(**options.text_format(arguments), missing=arguments.missing)
    flags = {name: getattr(arguments, name) for name in ("mask", "variable", "long", "pairs")}
    source = read_incomplete(arguments.input, fmt, **flags)
    source.check_format(output)
    return source


def _grids(settings: dict[str, Any]) -> dict[str, Any]:
    names = ("rank", "ridge", "resolution")
    return {f"{name}s": [settings[name]] for name in names if name in settings}


def _describe(observed: Any, arguments: argparse.Namespace) -> None:
    import numpy as np

    from assist_cvx.files.messages import notice

    (d1, d2), known = observed.shape, len(np.unique(observed.entries))
    print(f"{d1} x {d2} matrix with {d1 * d2 - known:,} missing entries, of {d1 * d2:,}.")
    spans = observed.column_ranges()[1]
    spans = spans[spans > 0]
    narrow = len(spans) > 0 and np.quantile(spans, 0.25) < 0.02 * np.ptp(observed.values)
    if narrow and not (arguments.scale_columns or arguments.mask):
        notice("some columns vary far less than others; if their units differ, use --scale-columns")


def _complete_scaled(model: Any, observed: Any) -> Any:
    import numpy as np

    low, span = observed.column_ranges()
    if np.isnan(low).any():
        raise ValueError(
            f"column {np.isnan(low).argmax() + 1} is empty, so --scale-columns has no scale for it"
        )
    rows, columns = observed.rows, observed.columns
    shares = (observed.values - low[columns]) / np.where(span > 0, span, 1)[columns]
    completed = low + span * model.fit_transform((rows, columns, shares), shape=observed.shape)
    observed.write_into(completed)
    return completed
