"""The cache of compiled code, and what its keys must know."""
