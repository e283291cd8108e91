"""The methods and routes of nonlinear problems, what `explain` says of them, and `verify`."""
