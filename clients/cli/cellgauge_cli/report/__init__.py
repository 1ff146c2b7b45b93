"""The report: one HTML page with no script, which needs no network."""
