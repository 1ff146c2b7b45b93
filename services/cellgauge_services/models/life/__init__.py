"""What every lifetime method is given and returns."""
