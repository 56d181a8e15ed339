"""Record readers, real-time pacing and the simulator."""
