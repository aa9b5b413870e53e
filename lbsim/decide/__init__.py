"""Questions that take runs of their own to answer: `plan` and `check`."""
