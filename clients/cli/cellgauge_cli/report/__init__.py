"""The report: one HTML page with no script, which needs no network.

`cellgauge.write_report` calls it, so this package and `display` import from the library's modules,
and not from `cellgauge` itself.
"""
