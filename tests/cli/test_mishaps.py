"""Full disks, Ctrl-C and other accidents cost no output and print no traceback."""

import gc
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from assist_cvx.cli import main

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
QUICK = "--rank 1 --ridge 0.1 --resolution 2 --solver auto"
FIT = f"fit x.npz --response y --support 1 --no-score {QUICK}"


@pytest.fixture(autouse=True)
def inputs(command):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3, 4))
    np.savez("x.npz", X=X, y=X[:, 0, 1])
    np.save("gaps.npy", np.where(np.eye(60, 12), np.nan, X.reshape(60, -1)))
    Image.fromarray(rng.integers(0, 255, (40, 40), dtype="uint8")).save("grey.png")
    Image.fromarray(np.eye(40, dtype=bool)).save("mask.png")


@contextmanager
def room_for(size):
    """The system refuses to let a file grow past this size, as it does on a full disk."""
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"complete gaps.npy {QUICK} -o out.{end}"
            for end in ("npy", "csv", "tsv.gz", "xlsx", "mtx")
        ),
        *(
            f"complete grey.png --mask mask.png {QUICK} -o out.{end}"
            for end in ("png", "jpg", "tif", "bmp", "npy")
        ),
        f"{FIT} -o out.assist",
        f"{FIT} -o m.assist --report out.html",
    ],
)
def test_a_full_disk_keeps_the_old_file_and_names_it(line, command):
    command(line)
    output, before = line.split()[-1], {path: path.read_bytes() for path in Path().iterdir()}
    size = Path(output).stat().st_size
    for room in [size - 200] if "report" in line else [0, size // 2, size - 50]:
        with room_for(room):
            said = command(line, fails=True)
        assert said.splitlines()[-1].startswith(f"assist-cvx: error: cannot write {output}: ")
        assert {path: path.read_bytes() for path in Path().iterdir()} == before


def turned_into_another_error(_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise SystemError("a compiled function returned a result with an error set") from None


def lost_in_a_finaliser(_):
    class Resource:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Resource()
    for _ in range(1000):
        time.sleep(0.01)


@pytest.mark.parametrize("run", [turned_into_another_error, lost_in_a_finaliser])
def test_ctrl_c_ends_a_command_wherever_it_strikes(run, monkeypatch, capsys):
    monkeypatch.setattr("assist_cvx.cli.fit.run", run)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(f"{FIT} -o m.assist".split()) == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert capsys.readouterr().err == "assist-cvx: interrupted\n"


def test_a_pattern_that_the_shell_expanded(capsys):
    files = ["gaps.npy", "grey.png", "mask.png", "x.npz"]
    with pytest.raises(SystemExit):
        main(["fit", *files, "--response", "y", "-o", "m.assist"])
    assert "put it in quotes" in capsys.readouterr().err


@pytest.mark.parametrize("label", ["a\rb", "a\nb", "a\tb", "a\x7fb"])
def test_control_characters_in_labels_survive_or_are_refused(label, command):
    table = pd.DataFrame(np.load("gaps.npy"), [label, *map("r{}".format, range(59))])
    table.add_prefix("c").to_csv("in.csv", quoting=2)
    command(f"complete in.csv {QUICK} -o out.csv")
    assert list(pd.read_csv("out.csv", index_col=0).index) == list(table.index)
    said = command(f"complete in.csv {QUICK} -o out.xlsx", fails="\r" in label)
    assert "control character" in said or pd.read_excel("out.xlsx").iloc[0, 0] == label
