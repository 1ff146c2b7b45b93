"""What an operator can set. Each field is a flag, and a `CELLGAUGE_*` variable behind it."""

import argparse
import ipaddress
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from cellgauge_services.core.limits import Limits

SERVICE_NAMES = ("state", "capacity", "fade", "lifetime", "thermal", "assessment", "diagnosis")
LOOPBACK = "127.0.0.1"
WORKER_PORT = 50051
METRICS_PORT = 9464
LARGEST_MESSAGE_BYTES = 2**30  # Protobuf's lengths end at 2 GiB, and JSON answers are larger.

Group = TypeVar("Group")


class StartError(Exception):
    """Why a server cannot start, in words for the operator."""


def setting(default: Any, parse: Callable[[str], Any], metavar: str, description: str) -> Any:
    """A dataclass field that `add_flags` and `read` know how to fill."""
    return field(
        default=default, metadata={"parse": parse, "metavar": metavar, "help": description}
    )


def whole_number(lowest: int, highest: int = 2**31 - 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and lowest <= int(text) <= highest):
            raise ValueError(f"must be a whole number from {lowest} to {highest}")
        return int(text)

    return parse


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return text.lower()

    return parse


def switch(text: str) -> bool:
    return one_of("true", "false", "1", "0")(text) in ("true", "1")


def seconds(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError("must be a number of seconds, from 0")
    return float(text)


def ip_address(text: str) -> str:
    return LOOPBACK if text == "localhost" else str(ipaddress.ip_address(text))


def existing_folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise ValueError("must be a folder that exists")
    return Path(text).absolute()


port_number = whole_number(0, 65535)


@dataclass(frozen=True)
class WorkerSettings:
    """What every worker needs, whether the launcher or a container starts it."""

    profile_dir: Path | None = setting(None, existing_folder, "DIR", "a folder of saved profiles")
    max_message_bytes: int = setting(
        Limits.message_bytes, whole_number(1024, LARGEST_MESSAGE_BYTES), "N", "the largest request"
    )
    max_samples: int = setting(Limits.samples, whole_number(1), "N", "the most samples a request")
    max_batch_items: int = setting(
        Limits.batch_items, whole_number(1), "N", "the most items a batch"
    )
    max_lives: int = setting(Limits.lives, whole_number(1), "N", "the most Monte Carlo lives")
    max_queued_calls: int = setting(
        128, whole_number(0, 100_000), "N", "the short calls that may wait at a worker"
    )
    max_queued_long_calls: int = setting(
        16, whole_number(0, 100_000), "N", "the long calls that may wait at a worker"
    )
    drain_seconds: float = setting(
        2.5, seconds, "S", "how long a stopping worker still takes calls, for gateways to notice"
    )
    grace_seconds: float = setting(25.0, seconds, "S", "how long a stop waits for running calls")
    log_level: str = setting(
        "info", one_of("debug", "info", "warning", "error"), "LEVEL", "info logs every call"
    )

    @property
    def limits(self) -> Limits:
        return Limits(
            message_bytes=self.max_message_bytes,
            samples=self.max_samples,
            batch_items=self.max_batch_items,
            lives=self.max_lives,
        )


@dataclass(frozen=True)
class WorkerAddress:
    """Where one worker listens."""

    host: str = setting(LOOPBACK, ip_address, "IP", "the address to listen on")
    port: int = setting(WORKER_PORT, port_number, "PORT", "the gRPC port")
    metrics_port: int = setting(METRICS_PORT, port_number, "PORT", "the port of /metrics")
    allow_unauthenticated: bool = setting(
        False, switch, "", "listen beyond loopback, although a worker checks no tokens"
    )


def add_flags(parser: argparse.ArgumentParser, group: type[Any], only: Sequence[str] = ()) -> None:
    """Give the parser a flag for each field of a group of settings, or for `only` some."""
    for item in fields(group):
        if only and item.name not in only:
            continue
        details = item.metadata
        if details["parse"] is switch:
            options = {"action": "store_const", "const": "true", "help": details["help"]}
        else:
            default = ",".join(item.default) if isinstance(item.default, tuple) else item.default
            note = "" if default in (None, "") else f" (default: {default})"
            options = {"metavar": details["metavar"], "help": details["help"] + note}
        parser.add_argument(_flag(item.name), **options)


def read(group: type[Group], arguments: argparse.Namespace) -> Group:
    """Fill a group from its flags, else its variables, else its defaults."""
    values = {}
    for item in fields(group):  # type: ignore[arg-type]
        source, text = _flag(item.name), getattr(arguments, item.name, None)
        if text is None:
            source = f"CELLGAUGE_{item.name.upper()}"
            text = os.environ.get(source) or None
        if text is not None:
            try:
                values[item.name] = item.metadata["parse"](text)
            except ValueError as error:
                raise StartError(f"{source} is {text!r}: {error}") from None
    return group(**values)


def as_flags(settings: WorkerSettings) -> Iterator[str]:
    """The flags that give another process these settings."""
    for item in fields(settings):
        if (value := getattr(settings, item.name)) is not None:
            yield f"{_flag(item.name)}={value}"


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
