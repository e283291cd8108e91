"""Methods for problems with atoms, nonconvex followers, or integer followers under continuous decisions."""
