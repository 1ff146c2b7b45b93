"""Results as words and tables, which the terminal and the report share."""
