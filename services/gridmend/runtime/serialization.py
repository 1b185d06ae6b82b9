"""The stored form of a state entry, in Redis and on the snapshots topic."""

import gzip
import json
from collections.abc import Container
from datetime import datetime
from typing import Any

# Importing these defines every slot that can be stored.
import gridmend.decisions.concerns
import gridmend.decisions.records
import gridmend.decisions.stalled_crews
import gridmend.events.registry  # noqa: F401
from gridmend.errors import GridmendError
from gridmend.events.sending_order import Sent
from gridmend.events.slots import SLOTS, Entry, entry_name

FORMAT_VERSION = 1
#: A region's plan is larger than Kafka's default limit for a message, until it is compressed.
COMPRESS_ABOVE_BYTES = 64 * 1024


class NewerFormatError(GridmendError):
    """The state was written by a later version, and deciding from part of it would be unsafe."""


def field_of(entry: Entry[Any]) -> str:
    """Return the name under which an entry is stored in its district's Redis hash."""
    return entry_name(entry.slot, entry.name)


def encode_entry(district: str, entry: Entry[Any]) -> bytes:
    """Return an entry as one line of JSON."""
    stored: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "district": district,
        "slot": entry.slot,
        "name": entry.name,
        "at": entry.at.isoformat(),
        "origin": entry.origin,
        "revision": entry.revision,
        "value": entry.value.model_dump(mode="json"),
    }
    if entry.sent:
        stored["sent"] = entry.sent._asdict() | {"time": entry.sent.time.isoformat()}
    return json.dumps(stored, separators=(",", ":")).encode()


def compressed(data: bytes) -> bytes:
    """Return the data gzipped if it is large, and otherwise unchanged."""
    return gzip.compress(data, 6, mtime=0) if len(data) > COMPRESS_ABOVE_BYTES else data


def read_stored(data: bytes, slots: Container[str]) -> dict[str, Any]:
    """Parse stored JSON, gzipped or not. Raise `NewerFormatError` if its format or its slot is unknown."""
    stored: dict[str, Any] = json.loads(data if data.startswith(b"{") else gzip.decompress(data))
    if stored["format_version"] > FORMAT_VERSION or stored["slot"] not in slots:
        raise NewerFormatError(f"district {stored['district']} has state from a newer Gridmend: upgrade this service")
    return stored


def decode_entry(data: bytes) -> tuple[str, Entry[Any]]:
    """Return the district's name and the entry in a stored value."""
    stored = read_stored(data, SLOTS)
    value = SLOTS[stored["slot"]].kind.model_validate(stored["value"])
    at = datetime.fromisoformat(stored["at"])
    sent = None
    if fields := stored.get("sent"):
        sent = Sent(**fields | {"time": datetime.fromisoformat(fields["time"])})
    entry = Entry(stored["slot"], stored["name"], value, at, stored["origin"], stored["revision"], sent)
    return stored["district"], entry
