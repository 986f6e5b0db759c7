"""From a file to a spec that suits it, for ``onda init`` and the dashboard.

``survey`` reads the file and gathers what is known of it. ``layout`` says what its columns are,
``content`` whether they hold prices, returns or demand, and ``proposal`` writes the spec with a
reason for each choice.
"""
