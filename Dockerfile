FROM python:3.11-slim-bookworm AS build
WORKDIR /source
RUN python -m venv /opt/onda
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY onda_core onda_core
# The constraints file pins every version.
# hadolint ignore=DL3013
RUN /opt/onda/bin/pip install --no-cache-dir --constraint constraints.txt ".[nats,parquet]"

FROM python:3.11-slim-bookworm
# Kernels for a generic processor stay valid on whichever machine runs the image.
ENV PATH=/opt/onda/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/onda \
    NUMBA_CPU_NAME=generic \
    ONDA_HOST=0.0.0.0 \
    ONDA_STORE=/data/onda.db
COPY --from=build /opt/onda /opt/onda
RUN useradd --uid 10001 --no-create-home onda \
    && install --directory --owner onda /data /var/cache/onda
USER 10001
WORKDIR /data
# The warm cache is also used when the container is read-only, or runs as another user.
RUN python -c "from onda_core import Assimilator"
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as r; r.urlopen(f'http://127.0.0.1:{os.environ.get(\"ONDA_PORT\", 8000)}/readyz')"]
ENTRYPOINT ["onda"]
CMD ["serve"]
