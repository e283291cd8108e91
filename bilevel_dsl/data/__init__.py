"""Users' files and Python objects to labelled tables."""
