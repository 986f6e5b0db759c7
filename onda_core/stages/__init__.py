"""The stages of the loop. Each owns its state, can save it, and knows only its input."""
