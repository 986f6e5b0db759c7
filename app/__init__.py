"""The OnDA service, command line and client."""
