"""From the log of samples to the weighted atoms at the centre of the ball."""
