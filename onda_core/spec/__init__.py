"""Specs: their schema, their error messages and the objects they describe."""
