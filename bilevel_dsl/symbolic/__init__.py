"""Syntax tree to syntax tree: the dual, KKT conditions and strong duality in indexed form."""
