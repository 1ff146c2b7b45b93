"""The thermal service: how warm a battery gets under a load (Kong et al.)."""
