"""What training minimises.

`base` has the interface, which is all that the trainer knows of an objective. Each other module is one objective:

- `supervised`: the loss between a model's outputs and given targets.
- `imitation`: the same, with the program's own exact output as the targets.

To add one, implement `Objective` in a new module, and hand an instance to `qknit.learn.run.TrainingRun`.
"""
