"""Run the code of the README and the manual, each page in an empty folder."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import assist_cvx
from assist_cvx.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]*-->\n+)?```(\w*)\n(.*?)```", re.DOTALL)


def steps(page):
    """The page's Python blocks and `assist-cvx` commands, in order."""
    for excused, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python" and not excused:
            yield code
        elif language == "sh" and not excused:
            lines = code.replace("\\\n", " ").splitlines()
            yield from (shlex.split(s, comments=True) for s in lines if s.startswith("assist-cvx "))


@pytest.mark.parametrize("page", [p for p in PAGES if any(steps(p))], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for step in steps(page):
        if isinstance(step, str):
            exec(compile(step, page.name, "exec"), namespace)
        else:
            assert main(step[1:]) == 0, step
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = "reference explain plots report files problems experiments experiments.baselines"
    names = set(assist_cvx.__all__)
    for module in modules.split():
        names |= set(import_module(f"assist_cvx.{module}").__all__)
    for name in assist_cvx.__all__:
        if name.startswith("Assist"):
            names |= set(getattr(assist_cvx, name)().get_params())
    assert names - set(re.findall(r"`(\w+)`", text)) == set()


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8"))
    assert {page.name for page in PAGES[1:]} - set(linked) == {"index.md"}
