"""The servers: their jobs, their cores, and the disciplines that order them."""
