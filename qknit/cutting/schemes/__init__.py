"""The kinds of cut."""
