"""The search for contraction paths."""
