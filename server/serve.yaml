# Ray Serve on one machine: serve run server/serve.yaml
# For the LAN, set both hosts to 0.0.0.0, and AMR2_TOKEN before Ray starts.
http_options:
  host: 127.0.0.1
  port: 8500

applications:
  - name: amr2
    import_path: amr2_server.cluster:build
    route_prefix: /
    args:
      host: 127.0.0.1
    deployments:
      - name: classifier
        ray_actor_options:
          num_cpus: 1
        max_ongoing_requests: 4
        # Past this many waiting, Ray answers 503 and the edges fall back to their own models.
        max_queued_requests: 32
        autoscaling_config:
          min_replicas: 2
          max_replicas: 8
          target_ongoing_requests: 2
          upscale_delay_s: 10
          downscale_delay_s: 300
