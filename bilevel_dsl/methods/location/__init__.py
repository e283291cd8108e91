"""Methods for choice followers."""
