"""What a method that reads a log is given."""

from dataclasses import dataclass, field

from cellgauge_services.core.call import Call
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session
from cellgauge_services.signals.sessions import find_sessions


@dataclass(slots=True)
class Evidence:
    log: Log
    pack: Pack
    call: Call
    is_requested: bool = False
    """Whether the caller asked for the method by name."""
    memories: dict[int, bytes] = field(default_factory=dict)
    """By method: its `Answer.memory` from this battery's previous samples."""
    _sessions: list[Session] | None = field(default=None, init=False)

    @property
    def sessions(self) -> list[Session]:
        """The log's charges and discharges, found once for all methods."""
        if self._sessions is None:
            self._sessions = find_sessions(self.log, self.pack)
        return self._sessions
