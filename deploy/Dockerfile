# Build from the clone's root: docker build -f deploy/Dockerfile -t voltyard .
FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY controller controller
COPY adapters adapters
COPY simulation simulation
COPY voltyard voltyard
# The dependencies come as wheels for amd64 and arm64, so the image needs no compiler.
RUN python -m venv /opt/voltyard \
    && /opt/voltyard/bin/pip install --no-cache-dir --prefer-binary -c constraints.txt ".[all]"

FROM base
RUN groupadd --gid 10001 voltyard \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /var/lib/voltyard --shell /usr/sbin/nologin voltyard \
    && install -d -o 10001 -g 10001 -m 0750 /var/lib/voltyard
COPY --from=build /opt/voltyard /opt/voltyard
ENV PATH=/opt/voltyard/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /var/lib/voltyard
VOLUME /var/lib/voltyard
EXPOSE 8420 9000
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8420, timeout=5); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["voltyard"]
CMD ["run", "/etc/voltyard/site.toml", "--set=storage.directory=/var/lib/voltyard", "--set=web.listen=0.0.0.0:8420"]
