"""The followers' answer to a leader's decision, and verification."""
