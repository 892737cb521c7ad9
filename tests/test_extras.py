import re
import sys
import tomllib
from pathlib import Path

import pytest

import assist_cvx
from assist_cvx.extras import EXTRAS, is_missing_extra, needing

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_messages_ask_for_what_the_extras_install():
    declared = PROJECT["optional-dependencies"]
    wanted = {item for name in declared.keys() - {"dev", "docs"} for item in declared[name]}
    assert set(EXTRAS.values()) == wanted


def test_a_missing_extra_gives_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match='pip install "torch>') as caught, needing("torch", "it"):
        import torch  # noqa: F401
    assert is_missing_extra(caught.value)
    assert not is_missing_extra(ModuleNotFoundError(name="torch.misspelt"))


def test_nothing_installs_us_by_name_from_an_index():
    folders = [ROOT / name for name in ("assist_cvx", "experiments", "problems", "docs")]
    files = [path for top in folders for end in ("py", "md") for path in top.rglob(f"*.{end}")]
    by_name = re.compile(r"pip install\s+.?assist.cvx(?!\S* @)")
    texts = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *files]}
    assert [path for path, text in texts.items() if by_name.search(text)] == []


def test_the_version_is_the_same_everywhere():
    assert PROJECT["version"] == assist_cvx.__version__
    assert f"\nversion: {assist_cvx.__version__}\n" in (ROOT / "CITATION.cff").read_text()
