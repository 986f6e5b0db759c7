"""Any cost that is concave in ξ: ``ascent`` inside, and ``bundle`` outside."""
