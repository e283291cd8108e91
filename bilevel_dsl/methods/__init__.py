"""Solution methods, and the search state that they share."""
