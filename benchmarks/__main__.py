"""Print the benchmark tables in Markdown: all of them, or those named (`speed`, `speed.fits`)."""

import argparse

from assist_cvx.parallel import one_thread
from assist_cvx.problems import DataUnavailableError
from benchmarks import (
    accuracy,
    classes,
    completion,
    kernels,
    losses,
    penalties,
    permutation,
    route,
    speed,
    tuning,
)

TABLES = {
    f"{module.__name__.rpartition('.')[2]}.{table.__name__}": table
    for module in (
        speed,
        route,
        tuning,
        accuracy,
        classes,
        kernels,
        losses,
        penalties,
        permutation,
        completion,
    )
    for table in module.TABLES
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats")
    parser.add_argument(
        "--against", metavar="PYTHON", help="for `route`: the interpreter of another release"
    )
    arguments = parser.parse_args()
    chosen = []
    for asked in arguments.tables or TABLES:
        matches = [name for name in TABLES if asked in (name, name.partition(".")[0])]
        chosen += matches or parser.error(f"there is no table {asked!r}")

    for name in chosen:
        print(f"\n### {TABLES[name].__doc__}\n")
        others = [arguments.against] if name.startswith("route.") else []
        try:
            with one_thread():
                for number, row in enumerate(TABLES[name](arguments.quick, *others)):
                    rule = f"\n{'|---' * len(row)}|" if number == 0 else ""
                    print(f"| {' | '.join(row)} |{rule}", flush=True)
        except DataUnavailableError as missing:
            print(f"Skipped. {missing}")


if __name__ == "__main__":
    main()
