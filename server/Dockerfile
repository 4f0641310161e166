# From the repository's root: docker build -f server/Dockerfile -t amr2-server .
ARG BASE=python:3.12-slim
# What the image holds and serves. "resnet50 siglip2" adds the model that knows words.
ARG MODELS=resnet50

FROM ${BASE} AS build
# What the last stage gets. Add ",ray" for a cluster, or ",heic".
ARG EXTRAS=server-runtime
ARG MODELS
ENV PIP_NO_CACHE_DIR=1 AMR2_CACHE_DIR=/opt/amr2/cache
COPY pyproject.toml README.md /source/
COPY shared /source/shared
COPY models /source/models
COPY edge /source/edge
COPY server /source/server
RUN python3 -m venv /opt/amr2/venv \
 && /opt/amr2/venv/bin/pip install "/source[${EXTRAS}]"
# TensorFlow goes into an environment of its own, which stays in this stage. siglip2 needs none.
RUN set -e; others=; for model in ${MODELS}; do case $model in \
      siglip2*) /opt/amr2/venv/bin/amr2 models pull $model ;; \
      *) others="$others $model" ;; \
    esac; done; \
    if [ -n "$others" ]; then \
      python3 -m venv /converter; \
      /converter/bin/pip install "/source[server]"; \
      photos=/source/server/calibration; \
      /converter/bin/amr2 models pull $others \
        $([ -z "$(ls $photos)" ] || echo --calibration-photos $photos); \
    fi; \
    rm -rf /converter /root/.cache

FROM ${BASE}
COPY --from=build /opt/amr2 /opt/amr2
ARG EXTRAS
# KubeRay's probes call wget.
RUN useradd --uid 10001 --create-home amr2 \
 && case "${EXTRAS}" in *ray*) \
      apt-get update && apt-get install -y --no-install-recommends wget \
      && rm -rf /var/lib/apt/lists/* ;; \
    esac
ENV PATH=/opt/amr2/venv/bin:/usr/local/bin:/usr/bin:/bin AMR2_CACHE_DIR=/opt/amr2/cache
ARG MODELS
ENV AMR2_SERVER_MODELS="${MODELS}"
USER 10001
EXPOSE 8500
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-m", "amr2_server.healthcheck", "8500"]
# An open address, so it starts only with AMR2_TOKEN or --allow-anonymous.
ENTRYPOINT ["amr2-server", "--host", "0.0.0.0"]
