"""Measurements behind docs/benchmarks.md. Run one as ``python -m benchmarks.NAME``."""

import os

# The service runs BLAS on one thread, and so does every peer here.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
