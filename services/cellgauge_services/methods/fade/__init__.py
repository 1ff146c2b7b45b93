"""The fade service: curves through a history, and the lives of reference cells."""
