"""Turning the bytes of a user's file into text."""

import json
import warnings
from pathlib import Path

from gridmend.errors import InputError, InputWarning


def decode(data: bytes, path: Path, code_page: str | None = None) -> str:
    """Unicode marks itself. Anything else is in `code_page`, or is taken as Western Windows text with a warning."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8":
            raise InputError(f"line {line}: is damaged {encoding.removesuffix('-sig').upper()} text") from None
    try:
        text = data.decode(code_page or "cp1252")
    except LookupError:
        raise InputError(f"there is no encoding {code_page!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: byte 0x{data[error.start]:02x} is not UTF-8 or {code_page or 'cp1252'}: save it as UTF-8"
        ) from None
    if code_page is None:
        word = next(word for word in text.replace(",", " ").replace(";", " ").split(" ") if not word.isascii())
        warning = f"{path}: line {line} is not UTF-8, and was read as Windows-1252 ({word.strip()[:40]!r})"
        warnings.warn(f"{warning}: if that is wrong, save it as UTF-8", InputWarning, stacklevel=2)
    return text
