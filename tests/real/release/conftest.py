"""The released commit, unpacked from the repository's history."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
RELEASE = "f85764e"


@pytest.fixture(scope="session")
def as_released(tmp_path_factory):
    """The arguments with which a subprocess imports the release as `gridmend`. Its kernels run uncompiled."""
    if subprocess.run(["git", "cat-file", "-e", f"{RELEASE}^{{commit}}"], cwd=ROOT, check=False).returncode:
        pytest.skip(f"the released commit, {RELEASE}, is not in this clone's history")
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE, "services"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "services"), "NUMBA_DISABLE_JIT": "1"}
    return {"cwd": ROOT, "env": environment, "text": True}
