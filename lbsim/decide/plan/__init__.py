"""The search for the least capacity that meets a target."""
