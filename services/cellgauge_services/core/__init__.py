"""What every layer uses: errors, warnings, limits, intervals, arrays and compilation."""
