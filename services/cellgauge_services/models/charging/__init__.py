"""A battery on charge as two electrodes and a resistance, and the fit of its wear."""
