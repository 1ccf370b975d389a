"""Pure, batched JAX (solvers, simulator, expected information) and its scheduling."""
