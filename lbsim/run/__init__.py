"""Runs points and sweeps."""
