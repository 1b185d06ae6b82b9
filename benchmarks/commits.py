"""Running a benchmark's worker on today's code, or on that of an earlier commit."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

ROOT = Path(__file__).resolve().parents[1]
#: Unpacked commits are kept, so that each compiles its kernels only once.
UNPACKED = ROOT / "build" / "commits"
RELEASE = "f85764e"

ReleaseOption = Annotated[
    str | None, typer.Option(metavar="COMMIT", help=f"Also measure this commit, such as the release, {RELEASE}.")
]


def label_of(commit: str | None) -> str:
    """Return what tables call a commit. None stands for the working tree."""
    return commit or "today"


def source_folder(commit: str | None) -> Path:
    """Return the folder that holds a commit's `gridmend` package, after unpacking it from the history if need be."""
    if commit is None:
        return ROOT / "services"
    try:
        full_name = _git("rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}").decode().strip()
    except subprocess.CalledProcessError:
        raise typer.BadParameter(f"{commit!r} is not a commit in this clone's history") from None
    folder = UNPACKED / full_name
    if not folder.exists():
        UNPACKED.mkdir(parents=True, exist_ok=True)
        archive = io.BytesIO(_git("archive", full_name, "services"))
        with TemporaryDirectory(dir=UNPACKED) as scratch, tarfile.open(fileobj=archive) as files:
            files.extractall(scratch, filter="data")
            (Path(scratch) / "services").rename(folder)
    return folder


def start_worker(module: str, commit: str | None = None) -> subprocess.Popen[str]:
    """Start a module of the benchmarks in a process that imports the commit's `gridmend`."""
    return subprocess.Popen(
        [sys.executable, "-m", module],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(source_folder(commit))},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout
