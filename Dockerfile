FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/prognoser \
    && /opt/prognoser/bin/pip install --no-cache-dir -c constraints.txt ".[postgres]"

FROM python:3.11-slim
COPY --from=build /opt/prognoser /opt/prognoser
RUN useradd --uid 10001 --create-home prognoser \
    && install -d -o prognoser -g prognoser /data /var/cache/prognoser
ENV PATH=/opt/prognoser/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/prognoser \
    PROGNOSER_HOST=0.0.0.0 \
    PROGNOSER_DATABASE=/data/prognoser.db
USER 10001
WORKDIR /data
# On another kind of processor the service compiles again, and is not ready until it has.
RUN python -c "from prognoser.prognosis import warm_up; warm_up()"
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('PROGNOSER_PORT', 8000))); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["prognoser", "serve"]
