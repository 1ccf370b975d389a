"""Pure, batched JAX: the solvers, the simulator and expected information."""
