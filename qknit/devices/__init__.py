"""What runs the circuits of fragments: the built-in sampler, a real device, or a folder of files.

A method describes each fragment once, as a *template* whose preparations and measurement bases are inputs. It hands a
device *batches*, each a template with one row of inputs for every circuit, and gets counts back.

- `interface`: `Template`, `CircuitBatch`, and the `Device` protocol.
- `templates`: builds a template from a fragment's gates.
- `rounds`: work that needs a device as a generator, so that several pieces of it wait in one queue.
- `builtin`: the ideal sampler, which is the default device.
- `single_shots`: batches with one shot for each row, as classical shadows take them.
- `exchange`: circuits as OpenQASM 3, and counts as Qiskit gives them.
- `journal`: keeps a costly device's jobs and counts on disk.
- `job_plan`: the jobs that a round still needs, each with one of the few numbers of shots that `levels` chooses.
- `folder`: writes circuits to a folder, and reads their counts from it.

The adapter for Qiskit's samplers is `qknit.interop.qiskit.Device`.
"""
