"""An equivalent circuit: its tables, its Kalman filter, and its fit to logged runs."""
