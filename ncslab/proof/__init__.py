"""The checker: exact rationals and outward-rounded balls, with no solver and no search."""
