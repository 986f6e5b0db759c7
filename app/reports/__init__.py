"""Offline runs and their HTML reports.

``replay`` walks a spec and simpler variants of it through a table. ``walk`` makes one such pass,
``carried`` moves the state under its decisions, and ``cover`` is a shop's rule of thumb to compare
with. ``figures`` scores the outcomes, ``digest`` cuts them down for the dashboard, and
``replay_page`` shows them. ``study`` and ``study_page`` run and show the paper's experiments.
"""
