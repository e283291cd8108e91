"""Bilevel problem to single-level program. A program's first columns are the problem's own."""
