"""A module for each service: requests in, responses out, no numerics."""
