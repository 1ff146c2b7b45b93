"""What the calibrations from lab cycles share: reading the cycles, and fitting each section."""
