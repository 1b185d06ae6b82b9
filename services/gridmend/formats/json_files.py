"""Reading and writing the JSON files that users hand us."""

import gzip
import zlib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from gridmend.errors import InputError
from gridmend.formats.collector import collector_paused
from gridmend.formats.encodings import decode
from gridmend.formats.json_text import parse_json_text
from gridmend.formats.models import Frozen, validated

MAX_FILE_BYTES = 256 * 2**20
File = TypeVar("File", bound=Frozen)


def read_document(path: Path, model: type[File]) -> File:
    """Read a JSON file, gzipped or not, or say in one line what is wrong with it."""
    try:
        with collector_paused():
            return validated(model, parse_json_text(decode(read_bytes(path), path), model.JSON_LIMITS))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_document(path: Path, document: BaseModel) -> None:
    """Write a model as indented JSON."""
    write_bytes(path, (document.model_dump_json(indent=1, by_alias=True) + "\n").encode())


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file, gzipped if its name ends in `.gz`, or raise `InputError`."""
    try:
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, unzipped if it is gzipped, or raise `InputError`."""
    try:
        with path.open("rb") as file:
            is_gzipped = file.peek(2)[:2] == b"\x1f\x8b"
            contents = gzip.GzipFile(fileobj=file) if is_gzipped else file
            data = contents.read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data
