"""Methods that find points."""
