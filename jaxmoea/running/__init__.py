"""The run loop, seeds over devices, checkpoints and results."""
