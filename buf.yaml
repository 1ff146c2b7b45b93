version: v2
modules:
  - path: proto
    lint:
      use:
        - STANDARD
        - COMMENTS
    breaking:
      use:
        - FILE
  # Google's protos, copied from the installed packages by tools/generate.py.
  - path: build/googleapis
