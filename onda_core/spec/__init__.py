"""Specs: their schema, their error messages, and the model that they stand for.

``parse`` checks a mapping against the ``schema``, with the ``kinds`` that it knows, and words any
refusal; ``lenient`` first reads numbers that came as text. The result is built into ``tables``,
which are the arguments of ``Assimilator``. ``model`` normalises those once, ``capabilities`` is the
table of what cannot be combined, and ``ignored_support`` words the note on a support that is not
used.
"""
