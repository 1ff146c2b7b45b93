"""The battery record: what is carried from one log of a battery to the next."""
