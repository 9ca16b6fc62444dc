"""OpenQASM."""
