"""The radius, the confidence that goes with it, and the check of both on later samples."""
