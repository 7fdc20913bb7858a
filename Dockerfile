# Any image with Python 3.11 or later, its venv module and glibc will do.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY clients clients
COPY service service
# pip stays behind in this stage, in an environment of its own.
RUN python -m venv /opt/pip \
    && python -m venv --without-pip /opt/redqueen \
    && /opt/pip/bin/pip --python /opt/redqueen/bin/python install \
        --no-cache-dir --constraint constraints.txt .

FROM ${BASE}
RUN useradd --uid 10001 --user-group --home-dir /data --shell /usr/sbin/nologin redqueen \
    && install -d -o redqueen -g redqueen -m 700 /data
COPY --from=build /opt/redqueen /opt/redqueen
COPY scripts/serve-with-kept-key /usr/local/bin/
ENV PATH=/opt/redqueen/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    REDQUEEN_HOST=0.0.0.0 \
    REDQUEEN_PORT=8000 \
    REDQUEEN_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['REDQUEEN_PORT']), timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["redqueen"]
CMD ["serve"]
