"""Experiments by hand: from a sheet of results to the designs to try next."""
