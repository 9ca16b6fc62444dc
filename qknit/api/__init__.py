"""The Python interface: the functions and classes that ``qknit`` exports, and all that the commands call.

`config` is the one table of options. `keywords` checks a call against it, and `tasks` turns the checked options into a
`Task` for a method. `finding` then searches for cuts. `argument_types` has the types that signatures share, and `hosts`
takes in other libraries' circuits and operators.

A public function or class has a module of its name: `run`, `cost`, `cut`, `compile`, `plan`, `export`, `save`, `draw`,
`model`, `shadows`, `fragments`, `contraction` and `builder`. `builder_arguments` and `gate_methods` serve the last, and
`model_inputs` the model. `files`, `summary`, `model_tables` and `shadow_files` serve only the commands.
"""
