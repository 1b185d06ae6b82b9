"""CloudEvents 1.0 in JSON: structured mode out, structured or binary mode in."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Annotated, Any, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field

from gridmend.errors import InputError
from gridmend.formats.models import Frozen, validated
from gridmend.messages.encoded_data import data_in, parse_body
from gridmend.messages.payload import Payload

CONTENT_TYPE = "application/cloudevents+json"
FORMAT_VERSION = 1
MAX_EVENT_BYTES = 256 * 1024
MAX_SEQUENCE_LENGTH = 200
DISTRICT_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$"

Data = TypeVar("Data", bound=Payload, covariant=True)
Headers = Iterable[tuple[str, bytes | None]]


def _in_utc(time: datetime) -> datetime:
    if not 2000 <= time.year < 3000:
        raise ValueError("the year must be from 2000 to 2999")
    return time.astimezone(UTC)


def _as_sequence(value: object) -> str | None:
    """Read a `sequence` as text. One of no use gives no order, which is never a reason to lose the report."""
    is_usable = isinstance(value, str | int) and 0 < len(str(value)) <= MAX_SEQUENCE_LENGTH
    return str(value) if is_usable else None


class LogPlace(NamedTuple):
    """Where a record is in Kafka."""

    #: The topic and the partition's number.
    partition: str
    offset: int


class Attributes(Frozen):
    specversion: Literal["1.0"]
    id: Annotated[str, Field(min_length=1, max_length=500, description="Unique for its source. A repeat is ignored.")]
    source: Annotated[str, Field(min_length=1, max_length=500)]
    type: str
    subject: Annotated[str, Field(pattern=DISTRICT_PATTERN, description="The district. Use it as the Kafka key too.")]
    time: Annotated[AwareDatetime, AfterValidator(_in_utc), Field(description="When it happened.")]
    senttime: Annotated[AwareDatetime, AfterValidator(_in_utc)] | None = Field(
        None,
        description="What the clock that gave `time` showed at this attempt to send. With it, that clock may be wrong.",
    )
    sequence: Annotated[str | None, BeforeValidator(_as_sequence)] = Field(
        None, description="Orders a source's events that have the same time. Whole numbers compare by value."
    )
    formatversion: int = Field(
        FORMAT_VERSION, ge=1, description="Rises only with a change that old readers cannot ignore."
    )


@dataclass(frozen=True)
class Event(Generic[Data]):
    """A CloudEvent about one district, with its data decoded."""

    district: str
    source: str
    id: str
    time: datetime
    data: Data
    #: When it was sent, by the clock that gave `time`, and when it was received, by a server's.
    sent_at: datetime | None = None
    received_at: datetime | None = None
    #: What gives its source's order of sending.
    sequence: str | None = None
    log_place: LogPlace | None = None
    #: The time that its sender gave, if `time` is a correction of that.
    stated_time: datetime | None = None

    def as_received(self, at: datetime) -> Self:
        """Return a copy with this time of receipt."""
        return replace(self, received_at=at)

    def as_json(self) -> dict[str, Any]:
        """Return the event as a CloudEvents object, in structured mode."""
        return {
            "specversion": "1.0",
            "id": self.id,
            "source": self.source,
            "type": self.data.TYPE,
            "subject": self.district,
            "time": self.time.isoformat(),
            **({"senttime": self.sent_at.isoformat()} if self.sent_at else {}),
            **({"sequence": self.sequence} if self.sequence else {}),
            "formatversion": FORMAT_VERSION,
            "datacontenttype": "application/json",
            "data": self.data.model_dump(mode="json"),
        }

    def encode(self) -> bytes:
        """Return the event as one line of JSON."""
        return json.dumps(self.as_json(), separators=(",", ":")).encode()


def decode(value: bytes, headers: Headers = (), *, types: Mapping[str, type[Data]]) -> Event[Data]:
    """Read a Kafka record, or raise `InputError` with what is wrong."""
    headers = list(headers)
    content_type = dict(headers).get("content-type") or b""
    body = parse_body(value, "the message", content_type.decode(errors="replace"))
    return event_from_json(body, headers, types=types)


def event_from_json(body: Any, headers: Headers, *, types: Mapping[str, type[Data]]) -> Event[Data]:
    """Read an event from its parsed body and its Kafka headers, or raise `InputError` with what is wrong."""
    try:
        binary = {name[3:]: (text or b"").decode() for name, text in headers if name.encode().startswith(b"ce_")}
    except UnicodeDecodeError:
        raise InputError("a ce_ header is not UTF-8") from None
    except UnicodeEncodeError:
        raise InputError("the name of a header is not UTF-8") from None
    is_binary = "specversion" in binary and not (isinstance(body, dict) and "specversion" in body)
    attributes = validated(Attributes, binary if is_binary else body)
    if attributes.formatversion > FORMAT_VERSION:
        raise InputError(f"formatversion: this Gridmend reads format {FORMAT_VERSION}: upgrade it, and send this again")
    if attributes.type not in types:
        raise InputError(f"type: {attributes.type!r:.100} is not a known event type")
    data = validated(types[attributes.type], body if is_binary else data_in(body), within=["data"])
    return Event(
        attributes.subject,
        attributes.source,
        attributes.id,
        attributes.time,
        data,
        sent_at=attributes.senttime,
        sequence=attributes.sequence,
    )
