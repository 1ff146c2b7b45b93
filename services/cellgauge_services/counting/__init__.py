"""Methods that need no profile: they count charge, and read steps and differences."""

from cellgauge_services.counting.warming import warm_up

__all__ = ["warm_up"]
