"""The ground bilevel problem, the single-level program, results and errors."""
