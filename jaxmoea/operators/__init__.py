"""Sampling, selection, crossover and mutation."""
