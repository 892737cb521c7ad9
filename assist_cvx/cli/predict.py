"""``assist-cvx predict``: apply a model file to new matrices."""

import argparse
from typing import Any

from assist_cvx.cli import options, reading
from assist_cvx.output import check_output, write_csv


def register(subparsers: Any) -> None:
    """Add the ``predict`` command."""
    parser = subparsers.add_parser(
        "predict",
        help="predict from a model file",
        description="Write each subject's id and prediction and, for a classifier, probabilities.",
    )
    parser.add_argument("model", metavar="MODEL", help="a model file written by fit or save()")
    reading.add_inputs(parser)
    parser.add_argument(
        "--covariates",
        type=options.names,
        default=[],
        metavar="A,B",
        help="in the order of the fit; only for a model saved from Python without their names",
    )
    parser.add_argument(
        "--quantiles",
        type=options.quantiles,
        metavar="A,B",
        help="also write these quantiles, such as 0.05,0.5,0.95; needs fit --target distribution",
    )
    options.add_output(parser, "OUT.csv", "the table to write")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read the matrices as the model's were read, and write its predictions."""
    check_output(arguments.output, [arguments.model, *reading.inputs(arguments)])
    if arguments.output.lower().endswith((".xlsx", ".xls", ".npy", ".mat", ".rds", ".rdata")):
        raise ValueError(f"cannot write {arguments.output}: predictions go to a .csv or .tsv file")

    import pandas as pd

    from assist_cvx import load
    from assist_cvx.files import read_dataset

    model = load(arguments.model)
    if hasattr(model, "denoised"):
        raise ValueError(f"{arguments.model} holds a completer; load it in Python to use it")
    if arguments.quantiles and model.aggregate_ != "distribution":
        raise ValueError(
            f"--quantiles needs a model that was fitted with --target distribution, and "
            f"{arguments.model} was not"
        )
    data = read_dataset(**reading.keywords(arguments), model=model)
    print(data)
    table = pd.DataFrame({"id": data.ids, "prediction": model.predict(data.X, data.covariates)})
    meaning = ""
    if taus := arguments.quantiles:
        names = [f"quantile_{tau}" for tau in taus]
        table[names] = model.predict_quantile(data.X, taus, data.covariates)
        meaning = f" of the mean, each with {len(taus)} quantile{'s' * (len(taus) > 1)}"
    if hasattr(model, "classes_"):
        probabilities = model.predict_proba(data.X, data.covariates)
        if len(model.classes_) == 2:
            table["probability"] = probabilities[:, 1]
            meaning = f"; probability is that of the class {model.classes_[1]}"
        else:
            table[[f"probability_{label}" for label in model.classes_]] = probabilities
            meaning = f", with the probability of each of {len(model.classes_)} classes"
    write_csv(table, arguments.output)
    print(f"{'Wrote':<12}{arguments.output}, {len(table)} predictions{meaning}")
