"""What can be read off a problem's matrices: blocks, class, structure and proved bounds."""
