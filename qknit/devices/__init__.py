"""Internal. What runs circuits: the interface, the built-in sampler, and files."""
