"""Messages that are saved as JSON with a format version, and files that are written whole."""

import json
import os
from pathlib import Path
from typing import TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from cellgauge.v1.profile_pb2 import Profile

Saved = TypeVar("Saved", bound=Message)
VERSION_KEYS = {"format_version", "formatVersion"}


class FormatError(ValueError):
    """A saved profile or record cannot be opened."""


class LaterFormatError(FormatError):
    """Its `format_version` is not one that this release knows."""


def parse_saved(content: bytes, kind: type[Saved], latest: int) -> Saved:
    """A message with a `format_version`, from its JSON in any Unicode encoding."""
    try:
        document = json.loads(content)
        if not isinstance(document, dict):
            raise ValueError("expected one JSON object")
        # Before the rest, since a later format has fields that this release cannot parse.
        stated = {key: document[key] for key in document.keys() & VERSION_KEYS}
        check_format(json_format.ParseDict(stated, Profile()).format_version, latest)
        return json_format.ParseDict(document, kind())
    except LaterFormatError:
        raise
    except (ValueError, TypeError, RecursionError, json_format.ParseError) as error:
        raise FormatError(str(error).partition("\n")[0][:200]) from None


def check_format(version: int, latest: int) -> None:
    if not 0 <= version <= latest:
        raise LaterFormatError(
            f"is {version}, and this release reads up to {latest}; upgrade Cellgauge"
        )


def write_saved(message: Message, path: str | os.PathLike[str]) -> None:
    text = json_format.MessageToJson(message, preserving_proto_field_name=True, indent=None)
    write_whole(Path(path), text + "\n")


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that no reader, and no interruption, ever sees a part of it."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # A pipe or a device must not be replaced.
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
