"""A cell as two electrodes that lose lithium and active material, and its fit to a run."""
