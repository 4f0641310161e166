# The edge's image, for Docker and as Home Assistant's app: docker build -t amr2-edge .
# It lies at the top because the Supervisor builds an app from the folder of its config.yaml alone.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS system
# PuLP 4 brings no CBC of its own.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ca-certificates coinor-cbc python3 tzdata \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
 && useradd --uid 10001 --user-group --home-dir /data --no-create-home amr2 \
 && install -d -o amr2 -g amr2 /data

FROM system AS build
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3-venv \
 && python3 -m venv /opt/amr2/venv
COPY pyproject.toml README.md /source/
COPY shared /source/shared
COPY models /source/models
COPY server /source/server
COPY edge /source/edge
# There is no compiler here, so an older wheel is better than a newer source release.
RUN /opt/amr2/venv/bin/pip install --no-cache-dir --prefer-binary "/source[heic,mqtt,stream]"
# A base URL that replaces the publisher's. The files' checksums are verified either way.
ARG MODELS_FROM=
RUN AMR2_CACHE_DIR=/opt/amr2/cache AMR2_MODELS_FROM="${MODELS_FROM}" \
    /opt/amr2/venv/bin/amr2 models pull \
      mobilenet_v1_0.25_128 mobilenet_v1_0.5_160 mobilenet_v1_0.75_192 mobilenet_v2_1.0_224

FROM system
COPY --from=build /opt/amr2 /opt/amr2
# The entry point makes a writable cache in the volume, with links to the models in this one.
ENV PATH=/opt/amr2/venv/bin:/usr/local/bin:/usr/bin:/bin AMR2_CACHE_DIR=/opt/amr2/cache
VOLUME /data
WORKDIR /data
EXPOSE 8501
HEALTHCHECK --interval=30s --timeout=15s --start-period=120s \
    CMD ["python", "-m", "amr2_edge.container.health"]
# There is no USER, because the Supervisor's /data belongs to root. Started as root, the entry
# point takes over what it needs there and becomes user 10001.
ENTRYPOINT ["python", "-m", "amr2_edge.container"]
