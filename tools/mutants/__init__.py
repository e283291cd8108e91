"""Mutation testing of the code that proofs rest on: `make mutants`. It forks, so it needs Linux or macOS."""
