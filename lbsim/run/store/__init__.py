"""The store of finished points, which lets a sweep resume."""
