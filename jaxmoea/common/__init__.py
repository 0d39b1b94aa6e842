"""What all other packages use: argument checks, pytrees, digests and JAX's settings."""
