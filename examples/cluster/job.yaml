# kubectl create secret generic gfft --from-literal=secret="$(openssl rand -hex 32)"
# kubectl apply -f job.yaml
apiVersion: v1
kind: Service
metadata:
  name: gfft
spec:
  # Headless, so that the pod of rank 0 has the name gfft-0.gfft.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    job-name: gfft
---
apiVersion: batch/v1
kind: Job
metadata:
  name: gfft
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  # When a rank fails all end, and all are made anew. That counts as four failures, so this allows two restarts.
  backoffLimit: 8
  template:
    spec:
      subdomain: gfft
      restartPolicy: Never
      containers:
        - name: rank
          image: panarray-job
          # An image without a tag is otherwise always pulled, even if it was built on the node.
          imagePullPolicy: IfNotPresent
          args: [gfft, --size, 2^26]
          resources:
            limits: { cpu: 2, memory: 1Gi }
          env:
            - { name: PANARRAY_SIZE, value: '4' }
            - { name: PANARRAY_COORDINATOR, value: 'gfft-0.gfft:7400' }
            - name: PANARRAY_SECRET
              valueFrom:
                secretKeyRef: { name: gfft, key: secret }
