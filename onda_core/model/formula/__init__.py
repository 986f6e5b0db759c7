"""From the text of a formula to a sum of maxima. The text is parsed, and never run."""
