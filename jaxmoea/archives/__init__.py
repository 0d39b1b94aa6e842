"""Masked archives of fixed capacity."""
