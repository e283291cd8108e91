"""HiGHS, SCIP, Gurobi and Pyomo's solvers behind one protocol."""
