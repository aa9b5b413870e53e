"""`tune`: the values of some parameters that are best for the objective."""
