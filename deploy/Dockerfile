# From the root of the checkout: docker build -f deploy/Dockerfile -t restorer .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=dnp3,iec104
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY restorer restorer
COPY simulator simulator
COPY feeders feeders
RUN python -m venv /opt/restorer \
    && /opt/restorer/bin/pip install --no-cache-dir -c constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/restorer /opt/restorer
# Volumes take these modes, so that whichever user owns the site's secrets can write to them.
RUN install -d -m 1777 /var/lib/restorer /var/cache/restorer
ENV PATH=/opt/restorer/bin:$PATH NUMBA_CACHE_DIR=/var/cache/restorer
USER 10001:10001
ENTRYPOINT ["restorer"]
CMD ["--help"]
