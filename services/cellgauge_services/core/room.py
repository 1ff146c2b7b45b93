"""Room temperature, wherever a log or a calibration states none."""

ROOM_C = 25.0  # The temperature at which cells are usually rated.
# Assumed: the range of a profile that states none, that of a room and a cell warmed a little by its
# load. Outside it, a log counts as past the calibrated temperatures.
ROOM_RANGE_C = (20.0, 32.0)
