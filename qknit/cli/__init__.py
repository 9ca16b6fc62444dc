"""The command line. Each command has a file, in which it calls `qknit.api` and prints what comes back.

A command imports from `qknit.api` inside its function, so that ``qknit --help`` does not wait for NumPy.
"""
