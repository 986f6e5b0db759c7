"""From a file to a spec that suits it."""
