"""The charge counted between full and empty, and how a log shows those two ends."""
