"""The dispatchers, and what they see of the servers."""
