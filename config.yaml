# amr2 as an app of Home Assistant; see docs/install.md. The Supervisor builds the
# Dockerfile beside this file, and offers an update when the version changes.
name: amr2
slug: amr2
version: "0.1.0"
description: Turn a camera into a sensor. Pick a camera, draw a box and show it a few examples.
arch:
  - aarch64
  - amd64
ingress: true
ingress_port: 8501
# Without this, ingress refuses an upload of more than 16 MiB.
ingress_stream: true
panel_icon: mdi:cctv
homeassistant_api: true
services:
  - mqtt:want
map:
  - type: media
    read_only: true
  - type: share
    read_only: true
  # The app's own folder, for edge.toml. Its users cannot reach /data.
  - type: app_config
    read_only: false
# The sensors go on during a backup; see container/hot_backup.py.
backup: hot
backup_pre: amr2-container before-backup
backup_post: amr2-container after-backup
# A pattern is matched against the end of the path on the host, where /data is REPOSITORY_amr2.
backup_exclude:
  - "*_amr2/cache"
  - "*_amr2/state-in-use"
timeout: 30
options:
  period: 2.0
schema:
  period: float(0.1,3600)
