# Any Debian-like base with python3 (3.11 or later) and its venv module will do.
ARG BASE=python:3.11-slim

# hadolint ignore=DL3006
FROM ${BASE} AS build
ARG PIP_INDEX_URL
ENV PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements/run.txt requirements/
RUN python3 -m venv /opt/sccp \
    && /opt/sccp/bin/pip install --no-cache-dir --only-binary :all: --requirement requirements/run.txt
COPY pyproject.toml README.md LICENSE ./
COPY app app
COPY install/wheel install/wheel
RUN /opt/sccp/bin/pip install --no-cache-dir --no-deps . \
    && /opt/sccp/bin/pip check \
    && /opt/sccp/bin/pip uninstall --yes pip setuptools \
    && rm -rf /opt/sccp/lib/*/site-packages/pyarrow/include \
    && find /opt/sccp/lib -type d -name tests -prune -exec rm -rf {} +

# hadolint ignore=DL3006
FROM ${BASE}
RUN groupadd --gid 10001 sccp \
    && useradd --uid 10001 --gid sccp --no-log-init --home-dir /data --shell /usr/sbin/nologin sccp \
    && install -d -o sccp -g root -m 0770 /data
COPY --from=build /opt/sccp /opt/sccp
# The default database follows XDG_DATA_HOME, which leaves SCCP_DATABASE and SCCP_DATABASE_FILE both free.
ENV PATH=/opt/sccp/bin:$PATH \
    SCCP_HOST=0.0.0.0 \
    XDG_DATA_HOME=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python3", "-I", "-S", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ.get('SCCP_PORT') or 8000), timeout=4); c.request('GET', '/health/ready'); raise SystemExit(c.getresponse().status != 200)"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["sccp"]
CMD ["serve"]
