"""Paired differences and rankings of policies."""
