"""One replication, and its tallies."""
