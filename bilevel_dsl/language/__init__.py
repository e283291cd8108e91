"""Text to a checked syntax tree, and back."""
