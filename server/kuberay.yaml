# Needs the KubeRay operator, an image built with --build-arg EXTRAS=server-runtime,ray, and:
#   kubectl create secret generic amr2 --from-literal=token="$(openssl rand -hex 24)"
# Edges use port 8000 at the external address of the service amr2-serve-svc. On a cluster with no
# load balancer, they use its node port at any node; kubectl get service shows both.
apiVersion: ray.io/v1
kind: RayService
metadata:
  name: amr2
spec:
  serveService:
    spec:
      type: LoadBalancer  # KubeRay's default, ClusterIP, is reached only from inside the cluster
  serveConfigV2: |
    applications:
      - name: amr2
        import_path: amr2_server.cluster:build
        route_prefix: /
        deployments:
          - name: classifier
            ray_actor_options:
              num_cpus: 1
            max_ongoing_requests: 4
            max_queued_requests: 32
            autoscaling_config:
              min_replicas: 2
              max_replicas: 16
              target_ongoing_requests: 2
              upscale_delay_s: 10
              downscale_delay_s: 300
  rayClusterConfig:
    enableInTreeAutoscaling: true
    autoscalerOptions:
      env:
        - &path
          # KubeRay may start Ray in a login shell, which resets PATH; this restores it.
          name: BASH_ENV
          value: /opt/amr2/venv/bin/activate
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          containers:
            - name: ray-head
              image: amr2-server:ray
              env: &environment
                - *path
                - name: AMR2_TOKEN
                  valueFrom:
                    secretKeyRef: {name: amr2, key: token}
                - name: RAY_USAGE_STATS_ENABLED
                  value: "0"
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
                - {name: serve, containerPort: 8000}
              resources:
                requests: {cpu: "1", memory: 3Gi}
                limits: {cpu: "1", memory: 3Gi}
    workerGroupSpecs:
      - groupName: classifiers
        replicas: 1
        minReplicas: 1
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: amr2-server:ray
                env: *environment
                resources:
                  requests: {cpu: "2", memory: 2Gi}
                  limits: {cpu: "2", memory: 2Gi}
