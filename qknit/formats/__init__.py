"""Text and files, in and out.

Programs:

- `loading` has `qknit.load` and `qknit.parse`, which choose a reader. Start there.
- `qk`, `qasm` and `qsim` read the three languages, and the first two also write them.
- `reading` is what the readers share, and `writing` what the writers share.
- `grammar` finds the grammars, which are in grammar/*.lark.
- `limits` says how large anything that is read may be.

Observables:

- `observables` reads those given apart from a program, with `pauli_sums` for sums and `term_files` for files.

Other files:

- `files` reads and writes bytes and text, with errors that a user can act on.
- `archive` is the ``.qkz`` container of plans, models and shadows.
- `trained` takes the trained parameters from a model's file.
- `data` and `datasets` read parameters, inputs, constants and rows to train on. `input_columns` chooses their columns.
- `tables` reads CSV and the like: `table_text` splits it into `table_rows`, `table_layout` and `table_header` find
  where the data starts, and `table_columns` reads the cells. `workbooks` reads Excel's files.
- `figures` saves pictures.
- `interrupt` holds Ctrl-C back while something is written.
"""
