"""Envoy's configuration, and the launcher for one machine."""
