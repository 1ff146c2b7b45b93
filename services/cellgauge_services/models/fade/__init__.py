"""Health against age: histories, curves through them, and the lives of reference cells."""
