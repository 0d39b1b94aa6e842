"""From designs to values, in NumPy alone: the executor calls, and the store remembers."""
