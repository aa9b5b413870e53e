"""The tables of a sweep, their folder, and the comparisons that they answer."""
