# kubectl create secret generic solver --from-literal=secret="$(openssl rand -hex 32)"
# kubectl apply -f serve.yaml
# An application with that secret then calls connect('solver-0.solver:7400').
apiVersion: v1
kind: Service
metadata:
  name: solver
spec:
  # Headless, so that the pod of rank 0 has the name solver-0.solver.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app: solver
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: solver
spec:
  serviceName: solver
  replicas: 4
  # The ranks wait for each other, so none may wait for another to be ready.
  podManagementPolicy: Parallel
  # Ranks of different versions refuse to join, so a rolling update would never end. After changing the image:
  # kubectl delete pod --selector app=solver
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app: solver }
  template:
    metadata:
      labels: { app: solver }
    spec:
      # When a rank fails all end, and Kubernetes starts each again.
      restartPolicy: Always
      containers:
        - name: rank
          # The image of the Dockerfile, with your module copied to /app.
          image: panarray-job
          imagePullPolicy: IfNotPresent
          args: [serve, solver.ts, --listen, '0.0.0.0:7400', --metrics, '0.0.0.0:9400']
          resources:
            limits: { cpu: 2, memory: 1Gi }
          env:
            - name: PANARRAY_RANK
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
            - { name: PANARRAY_SIZE, value: '4' }
            - { name: PANARRAY_COORDINATOR, value: 'solver-0.solver:7401' }
            # Kubernetes may wait five minutes before it starts a pod again.
            - { name: PANARRAY_STARTUP_TIMEOUT, value: '600' }
            - name: PANARRAY_SECRET
              valueFrom:
                secretKeyRef: { name: solver, key: secret }
