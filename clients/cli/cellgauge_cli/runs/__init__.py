"""What the estimating commands do once their options are parsed. One module a command."""
