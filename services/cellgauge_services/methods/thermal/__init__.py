"""How warm a battery gets under a load (Kong et al.)."""
