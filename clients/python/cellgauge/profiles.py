"""Profiles as files."""

import json
import os
from pathlib import Path

from google.protobuf import json_format

from cellgauge.errors import InvalidArgumentError
from cellgauge.v1.profile_pb2 import Profile


def load_profile(path: str | os.PathLike[str]) -> Profile:
    """Open a saved profile. The server checks its contents whenever it is used."""
    content = Path(path).read_bytes()
    try:
        document = json.loads(content)
        if not isinstance(document, dict):
            raise ValueError("expected one JSON object")
        return json_format.ParseDict(document, Profile())
    except (ValueError, TypeError, RecursionError, json_format.ParseError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InvalidArgumentError(
            f"{path} is not a saved profile, or comes from a later release: {cause}",
            "battery.profile",
            "INVALID_PROFILE",
        ) from None


def save_profile(profile: Profile, path: str | os.PathLike[str]) -> None:
    """Save a profile as JSON. The file is replaced whole or not at all."""
    text = json_format.MessageToJson(profile, preserving_proto_field_name=True, indent=None)
    write_whole(Path(path), text + "\n")


def write_whole(path: Path, text: str) -> None:
    """Write a file so that no reader, and no interruption, ever sees a part of it."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")  # A pipe or a device must not be replaced.
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
