"""Minimising an observable over a program's parameters, with the trainer that also fits models.

Each restart is a row: the parameters are turned into inputs, so one contraction, or one job of a device, serves all
the restarts and all the shifted circuits of a gradient.

Modules, in the order in which to read them
-------------------------------------------
config
    The options, and their defaults.
starts
    Where each restart begins.
energy
    The observable's value and gradient at rows of parameters.
run
    The `qknit.learn.problem.Problem` that the trainer is given, and the figures of its history.
outcome
    The answer, `qknit.Minimum`.
checkpoint, plot
    What is stored and drawn.
"""
