"""Other places to run a tape: array libraries and clusters."""
