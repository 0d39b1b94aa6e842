"""The emitters of an ensemble, each a search that can be read alone."""
