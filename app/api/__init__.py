"""The HTTP and WebSocket routes.

``application`` puts them together behind ``access``, which checks tokens and origins. Each of
``streams``, ``samples``, ``statements``, ``mending``, ``certificates``, ``feed``, ``advice``,
``health`` and ``pages`` has one group of routes, and leaves the work to ``app.runtime``. ``bodies``
reads a request within its limits, ``schemas`` describes it for OpenAPI, and ``problems`` turns
errors into answers.
"""
