"""An archive fed by emitters, and the parts that the emitters share."""
