"""Exact values and samples of a program, on the engine."""
