import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTALLED_AS = {
    "assist_cvx": "assist_cvx",
    "problems": "assist_cvx/problems",
    "experiments": "assist_cvx/experiments",
}


def test_the_wheel_holds_every_source_file_under_one_name(tmp_path):
    """setuptools drops an unlisted subpackage or data file without a word."""
    source, expected = tmp_path / "source", set()
    for folder, installed in INSTALLED_AS.items():
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        files = (path for path in (source / folder).rglob("*") if path.is_file())
        expected |= {
            f"{installed}/{path.relative_to(source / folder).as_posix()}" for path in files
        }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
