"""A folder for each solver, with its inner maximum and its outer minimum. ``table`` picks one."""
