FROM python:3.11-slim AS build
RUN apt-get update --quiet && apt-get install --yes --quiet --no-install-recommends binutils
WORKDIR /src
COPY . .
RUN python -m venv --without-pip /opt/prognoser \
    && pip --python /opt/prognoser install --no-cache-dir --no-compile -c constraints.txt ".[postgres,logs]" \
    && sh deploy/slim.sh /opt/prognoser

FROM python:3.11-slim
COPY --from=build /opt/prognoser /opt/prognoser
COPY deploy/precompile.py /opt/prognoser/
# The loops are compiled for any processor of this architecture, since the image will run on others than built it.
ENV PATH=/opt/prognoser/bin:$PATH \
    PIP_PYTHON=/opt/prognoser \
    NUMBA_CACHE_DIR=/var/cache/prognoser \
    NUMBA_CPU_NAME=generic \
    MPLCONFIGDIR=/tmp/matplotlib \
    PROGNOSER_HOST=0.0.0.0 \
    PROGNOSER_DATABASE=/data/prognoser.db
# Kubernetes and OpenShift choose the user, so any may write to /data, and none needs to write elsewhere.
RUN python /opt/prognoser/precompile.py \
    && rm -rf "$MPLCONFIGDIR" \
    && useradd --uid 10001 --no-create-home prognoser \
    && install -d -o prognoser -g prognoser -m 1777 /data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('PROGNOSER_PORT', 8000))); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["prognoser", "serve"]
