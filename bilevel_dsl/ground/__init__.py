"""Syntax tree and data to sparse matrices."""
