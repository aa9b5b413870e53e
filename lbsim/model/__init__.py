"""A resolved point, the policies that it can name, and what its settings alone imply."""
