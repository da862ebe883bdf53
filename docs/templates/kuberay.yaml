# Usage, with KubeRay 1.5.1 or later: kubectl apply -f kuberay.yaml
# The image holds evosweep and /study; its pods need credentials for the bucket.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sweep
spec:
  entrypoint: evosweep run /study/study.toml --out s3://my-bucket/sweep --address auto
  shutdownAfterJobFinishes: true
  backoffLimit: 3 # a new attempt resumes from the bucket
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions: { mode: token }
    headGroupSpec:
      rayStartParams: { num-cpus: "0" } # the head's CPUs are for the driver
      template:
        spec:
          containers:
            - name: head
              image: &image my-registry/evosweep:0.1.0
              resources:
                limits: { cpu: 2, memory: 8Gi }
    workerGroupSpecs:
      - groupName: workers
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  limits: { cpu: 8, memory: 8Gi }
