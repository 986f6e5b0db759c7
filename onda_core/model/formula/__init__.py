"""From the text of a formula or a rule to a sum of maxima. The text is parsed, and never run.

``syntax`` makes a tree of the text, ``vocabulary`` says what its names stand for, and ``expansion``
multiplies it out and checks that it is convex.
"""
