"""From rows to jobs."""
