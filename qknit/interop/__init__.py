"""Adapters to other frameworks. Each is public, needs the extra of its name, and lists its names in ``__all__``.

qiskit      circuits both ways, an Estimator that cuts, and any sampler as a device
pennylane   the device ``qml.device("qknit")``
quimb       a program's state as a TensorNetwork, and a Circuit as a program
torch       a program as a Module
jax         a program as a function for jit, grad and vmap
sklearn     a classifier and a regressor

The other modules are internal, and hold what several adapters share:

options     the check of the keywords that an adapter passes on to qknit
plan_cache  plans that are kept for circuits that come again
translation the steps from another framework's gates to a program
"""
