"""The table of methods, and how they are chosen, run, pooled and merged."""
