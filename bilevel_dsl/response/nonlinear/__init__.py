"""The followers' answers in a nonlinear problem, and its verification."""
