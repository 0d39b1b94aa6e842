"""A front as users see it, under their names."""
