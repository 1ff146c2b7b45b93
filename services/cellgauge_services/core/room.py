"""Room temperature, wherever a log or a calibration states none."""

ROOM_C = 25.0  # Assumed: the temperature at which cells are usually rated.
ROOM_RANGE_C = (20.0, 32.0)  # Assumed: a room, and a cell that its own load warms a little.
