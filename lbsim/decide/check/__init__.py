"""Regression experiments: expectations, and stored baselines."""
