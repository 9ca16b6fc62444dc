"""The Python interface: the functions and classes that ``qknit`` exports, and all that the commands call.

`config` is the one table of options. `keywords` checks a call against it, and `tasks` turns the checked options into a
`Task` for a method. Each other module holds one public function or class.
"""
