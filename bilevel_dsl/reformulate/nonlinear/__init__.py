"""Relaxations of a nonlinear bilevel problem: optimality conditions, and cuts from the followers' answers."""
