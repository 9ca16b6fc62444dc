"""Tapes, and the kernels and threads that play them."""
