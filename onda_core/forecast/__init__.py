"""What the next sample is expected to be, and the errors that earlier forecasts made.

``base`` has the protocol, and ``table`` builds the forecaster that a spec names: ``seasonal`` (on
``smoothing``), ``pooled``, ``volatility`` or ``given``. The first two keep a ``calendar``, through
``timed``, and share the guards against ordinary events that ``items`` lists. ``errors`` chooses
which of their past errors count. ``sold_out`` fills in the demand that sales hid, and
``dependence`` notices samples that would gain from a forecast.
"""
