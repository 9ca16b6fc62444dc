"""The command line. Each command has a file, in which it calls `qknit.api` and prints what comes back.

A command imports from `qknit.api` inside its function, so that ``qknit --help`` does not wait for NumPy.

The other modules serve the commands:

- `app` lists them, and turns errors into messages and exit statuses. `interrupt` handles Ctrl-C.
- `options` makes flags from the table of options.
- `output`, `result_text` and `progress_bar` print.
- `training` is what `train` and `reduce` share.
"""
