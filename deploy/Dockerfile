# From the repository's root: docker build -f deploy/Dockerfile -t streamboot:0.4.0 .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY deploy/wheel.py deploy/wheel.py
COPY streamboot streamboot
# As `make wheel` does. The wheel has machine code for every CPU of the image's architecture.
RUN pip install --no-cache-dir -c constraints.txt -e . hatchling \
    && HATCH_BUILD_HOOKS_ENABLE=true python -m hatchling build -t wheel \
    && python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir -c constraints.txt \
        "$(echo dist/*.whl)[avro,json-schema,parquet,protobuf]"

FROM python:3.11-slim-bookworm
ENV PATH="/opt/venv/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    STREAMBOOT_DATA_DIR=/data \
    STREAMBOOT_WEB_HOST=0.0.0.0 \
    XDG_CACHE_HOME=/tmp/cache
COPY --from=build /opt/venv /opt/venv
WORKDIR /app
RUN useradd --uid 10001 --no-create-home --no-log-init streamboot \
    && install -d -o 10001 -g 10001 /data
COPY agents agents
USER 10001:10001
VOLUME /data
EXPOSE 6066
CMD ["streamboot", "run"]
