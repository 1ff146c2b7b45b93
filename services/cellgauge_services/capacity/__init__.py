"""The capacity service: capacity, energy and resistance."""
