# Any image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
# For a build with no network, mount a folder of wheels and point pip at it with these.
ARG PIP_NO_INDEX=0
ARG PIP_FIND_LINKS=
COPY . /source
RUN python3 -m venv /opt/phasestream \
    && /opt/phasestream/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM ${BASE_IMAGE}
COPY --from=build /opt/phasestream /opt/phasestream
# Kernels are compiled at the start, for the machine's processor. They are kept if /tmp is writable.
ENV PATH=/opt/phasestream/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    OPENBLAS_NUM_THREADS=1 \
    PHASESTREAM_LISTEN=0.0.0.0:50051 \
    PHASESTREAM_HEALTH_LISTEN=127.0.0.1:50052
USER 10001:10001
EXPOSE 50051
HEALTHCHECK --interval=15s --timeout=10s --start-period=120s \
    CMD ["phasestream", "health", "--server", "127.0.0.1:50052"]
ENTRYPOINT ["phasestream"]
CMD ["serve"]
