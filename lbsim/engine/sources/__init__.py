"""Where jobs come from: an open stream of arrivals, or the users of a closed system."""
