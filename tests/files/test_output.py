import os
import stat

import pandas as pd
import pytest

from assist_cvx.files.formats.cells import TextFormat, read_cells
from assist_cvx.files.formats.grid import read_grid
from assist_cvx.output import atomic_write, check_output, write_csv


def interrupted_write(path):
    with atomic_write(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt


def test_an_interrupted_write_leaves_the_file_as_it_was(write, tmp_path):
    path = write.text("out.csv", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted_write(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_link_and_permissions_survive(write, tmp_path):
    path, link = write.text("real.csv", "old"), tmp_path / "link.csv"
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), path.read_text()) == (True, "new")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_csv(pd.DataFrame({"a": [1]}), pipe)
    assert (os.read(reader, 99), pipe.is_fifo()) == (b"a\n1\n", True)
    os.close(reader)


def test_bad_outputs(write, tmp_path):
    source = write.text("m/s1.csv", "1")
    os.link(source, tmp_path / "alias.csv")
    for path, inputs, message in [
        (tmp_path / "m" / ".." / "m" / "s1.csv", [None, source], "is an input"),
        (tmp_path / "alias.csv", [source.parent], "is an input"),
        (tmp_path / "absent" / "out.csv", [], "does not exist"),
        (tmp_path, [], "is a folder"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_output(path, inputs)


def test_names_stay_text_and_come_back(tmp_path):
    names = ["=1+1", "<b>", "$x$", "@a", "-x"]
    write_csv(pd.DataFrame(-1.5, names, names), tmp_path / "m.csv", index=True)
    lines = (tmp_path / "m.csv").read_text().splitlines()
    assert lines[0] == ",'=1+1,<b>,$x$,'@a,'-x"
    assert lines[1].startswith("'=1+1,-1.5,")
    grid = read_grid(read_cells(tmp_path / "m.csv", TextFormat()), TextFormat())
    assert grid.rows == grid.columns == names


def test_a_new_output_has_the_permissions_of_any_new_file_in_its_folder(tmp_path):
    (plain := tmp_path / "plain").touch()
    (folder := tmp_path / "folder").mkdir()
    with atomic_write(tmp_path / "out.csv") as draft:
        # On Windows a file keeps what it inherited from the folder in which it was made.
        assert draft.parent.stat().st_mode == folder.stat().st_mode
        draft.write_text("new")
    assert (tmp_path / "out.csv").stat().st_mode == plain.stat().st_mode
