# From the repository's root: docker build -f server/Dockerfile -t amr2-server .
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# What the last stage gets. Add ",ray" for a cluster, or ",heic".
ARG EXTRAS=server-runtime
ARG MODELS=resnet50
ENV PIP_NO_CACHE_DIR=1 AMR2_CACHE_DIR=/opt/amr2/cache
COPY pyproject.toml README.md /source/
COPY shared /source/shared
COPY models /source/models
COPY edge /source/edge
COPY server /source/server
RUN python3 -m venv /opt/amr2/venv \
 && /opt/amr2/venv/bin/pip install "/source[${EXTRAS}]"
# TensorFlow goes into an environment of its own, which stays in this stage.
RUN python3 -m venv /converter \
 && /converter/bin/pip install "/source[server]" \
 && photos=/source/server/calibration \
 && /converter/bin/amr2 models pull ${MODELS} \
      $([ -z "$(ls $photos)" ] || echo --calibration-photos $photos) \
 && rm -rf /converter /root/.cache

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
USER 10001
EXPOSE 8500
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-m", "amr2_server.healthcheck", "8500"]
# An open address, so it starts only with AMR2_TOKEN or --allow-anonymous.
ENTRYPOINT ["amr2-server", "--host", "0.0.0.0"]
