"""``assist-cvx complete``: fill in the missing entries of a matrix or an image."""

import argparse
import math
import warnings
from pathlib import Path
from typing import Any

from assist_cvx.cli import options, reading

_TUNED = argparse.SUPPRESS
_NARROW = 0.005
"""A column whose spread is this share of the table's range falls between two even levels."""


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
    parser.add_argument(
        "--categorical",
        type=options.names,
        default=[],
        metavar="A,B",
        help="a table's columns whose numbers are codes for categories, such as sites",
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--rank", type=options.limit, default=_TUNED, metavar="R", help="of each level, or none"
    )
    model.add_argument(
        "--ridge", type=options.not_negative, default=_TUNED, metavar="L", help="0 needs ADMM"
    )
    model.add_argument(
        "--resolution", type=options.positive_int, default=_TUNED, metavar="H", help="2H + 1 levels"
    )
    scales = model.add_mutually_exclusive_group()
    scales.add_argument(
        "--scale",
        choices=("auto", "none", "rows", "columns", "both"),
        help="which lines get their own centre and spread (default: auto, or none with --ridge)",
    )
    scales.add_argument("--scale-columns", action="store_true", help="the same as --scale columns")
    options.add_readout(model)
    options.add_target(model)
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

    from assist_cvx.completion.messages import slice_name
    from assist_cvx.completion.observed import Observed
    from assist_cvx.files.incomplete.long import LongFile

    output = Path(arguments.output)
    source = _read(arguments, output)
    if arguments.scale_columns and arguments.mask:
        raise ValueError("--scale-columns is for tables, not images")
    channels, model = source.channels(), _completer(arguments)
    observed = {
        name: Observed.of(Y, getattr(source, "shape", None)) for name, Y in channels.items()
    }
    _describe(
        next(iter(observed.values())), warn_of_units=model.scale == "none" and not arguments.mask
    )

    completed = {}
    # The colour that varies most is tuned, and lends its settings to the others.
    for name in sorted(channels, key=lambda name: -observed[name].values.std()):
        if isinstance(source, LongFile):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Nothing is observed")  # reading named the ids
                completed[name] = model.fit(channels[name], shape=source.shape).predict
        else:
            completed[name] = np.asarray(model.fit_transform(channels[name], long="none"))
        best, error = model.best_params_, model.cv_results_["mean_test_error"][model.best_index_]
        if len(completed) == 1:
            print(
                "Rank {rank}, ridge {ridge:g}, resolution {resolution}, {series} levels, "
                "smoothing {smoothing:g}".format(**best)
                + "".join(f", scaled by {slice_name(axis)}" for axis in best["scale"])
                + "."
            )
            if model.blend_:
                shares = (f"{part} {weights.mean():.0%}" for part, weights in model.blend_.items())
                print(f"Fills are blended from {', '.join(shares)}, on average over the columns.")
        measure = "absolute error" if arguments.target == "mean" else "loss of the target"
        colour = f" ({name})" * bool(name)
        print(f"Mean {measure} on held-out observed entries: {error:.4g}{colour}")
        kept = {key: best[key] for key in ("series", "smoothing", "scale", "blend")}
        model.set_params(**kept, **_grids(best))
    source.write([completed[name] for name in channels], output)
    print(f"Wrote {output}")


def _completer(arguments: argparse.Namespace) -> Any:
    """The estimator. With a given ridge, "auto" means even levels in steps, and no scaling."""
    from assist_cvx import AssistCompleterCV
    from assist_cvx.method.levels import resolve_readout

    tuned = "ridge" not in _given(vars(arguments))
    interpolate, levels = resolve_readout(arguments.interpolate, arguments.levels, tuned)
    scale = "columns" if arguments.scale_columns else arguments.scale
    return AssistCompleterCV(
        loss=arguments.loss,
        target=options.target(arguments.target),
        scale=scale or ("auto" if tuned else "none"),
        levels=levels,
        interpolate=interpolate,
        solver=arguments.solver,
        n_jobs=arguments.jobs,
        random_state=arguments.seed,
        **_grids(vars(arguments)),
    )


def _read(arguments: argparse.Namespace, output: Path) -> Any:
    """Read the input, and check that the output can be written and can hold the result."""
    from assist_cvx.files.formats.cells import TextFormat
    from assist_cvx.files.incomplete.sources import read_incomplete
    from assist_cvx.output import check_output

    check_output(output, [arguments.input, arguments.mask, arguments.pairs])
    fmt = TextFormat(**options.text_format(arguments), missing=arguments.missing)
    flags = {
        name: getattr(arguments, name)
        for name in ("mask", "variable", "long", "pairs", "categorical")
    }
    source = read_incomplete(arguments.input, fmt, **flags)
    source.check_format(output)
    return source


def _given(settings: dict[str, Any]) -> list[str]:
    return [
        name for name in ("rank", "ridge", "resolution") if settings.get(name, "auto") != "auto"
    ]


def _grids(settings: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}s": [settings[name]] for name in _given(settings)}


def _describe(observed: Any, warn_of_units: bool) -> None:
    from assist_cvx.files.messages import dimensions, notice

    observed.check_not_empty()
    size, kind = math.prod(observed.shape), "matrix" if len(observed.shape) == 2 else "tensor"
    missing = size - int(observed.entries[-1]) - 1
    print(f"{dimensions(observed.shape)} {kind} with {missing:,} missing entries, of {size:,}.")
    if warn_of_units and _units_differ(observed):
        notice("some columns vary far less than others; if their units differ, use --scale-columns")


def _units_differ(observed: Any) -> bool:
    import numpy as np

    from assist_cvx.completion.scaling import slice_scales

    spreads = slice_scales(observed, 1)[1]
    narrow = np.quantile(spreads[spreads > 0], 0.25) if spreads.any() else np.inf
    return bool(narrow < _NARROW * np.ptp(observed.values))
