"""What `pip install` puts into site-packages, from a clone and from an sdist."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

import voltyard
from tests.support.processes import ROOT

LINKED = "adapters", "controller", "simulation"


def build(source, kind, folder):
    command = [sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, source]
    subprocess.run(command, check=True, capture_output=True)
    (built,) = folder.iterdir()
    return built


def names_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return sorted(archive.namelist())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(ROOT, "wheel", tmp_path_factory.mktemp("wheel"))


def test_the_wheel_has_one_typed_package_with_every_source_file_once(wheel):
    names = names_in(wheel)
    assert {name.split("/")[0] for name in names} == {"voltyard", f"voltyard-{voltyard.__version__}.dist-info"}
    assert len(names) == len(set(names))
    sources = {f"voltyard/{path.relative_to(ROOT)}" for folder in LINKED for path in (ROOT / folder).rglob("*.py")}
    data = {"voltyard/py.typed", "voltyard/template.toml", "voltyard/adapters/web/static/index.html"}
    assert sources | data <= set(names)


def test_an_sdist_gives_the_same_wheel(wheel, tmp_path):
    with tarfile.open(build(ROOT, "sdist", tmp_path / "sdist")) as archive:
        assert not any(member.issym() for member in archive)
        archive.extractall(tmp_path / "unpacked", filter="data")
    (source,) = (tmp_path / "unpacked").iterdir()
    assert names_in(build(source, "wheel", tmp_path / "wheel")) == names_in(wheel)


def test_a_clone_without_symbolic_links_gives_the_same_wheel(wheel, tmp_path):
    """Git on Windows writes each link as a file that holds its target."""
    clone = tmp_path / "clone"
    for folder in ("voltyard", *LINKED):
        shutil.copytree(ROOT / folder, clone / folder, symlinks=True)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    for folder in LINKED:
        (clone / "voltyard" / folder).unlink()
        (clone / "voltyard" / folder).write_text(f"../{folder}")
    assert names_in(build(clone, "wheel", tmp_path / "wheel")) == names_in(wheel)


@pytest.mark.parametrize("name", LINKED)
def test_a_script_that_is_named_like_a_subpackage_can_use_voltyard(wheel, tmp_path, name):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site-packages")
    script = tmp_path / f"{name}.py"
    script.write_text("import voltyard\nprint(voltyard.plan.__code__.co_filename)\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site-packages")}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.strip() == str(tmp_path / "site-packages/voltyard/api.py"), done.stderr
