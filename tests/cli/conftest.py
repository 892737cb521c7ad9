import shlex

import pytest

from assist_cvx.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder; return its output, or its message if it `fails`."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        status = main(shlex.split(line))
        captured = capsys.readouterr()
        assert status == int(fails), captured.err
        return captured.err if fails else captured.out + captured.err

    return run
