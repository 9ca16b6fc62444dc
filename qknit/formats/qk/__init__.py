"""The .qk language."""
