# Needs two Secrets: ingest-accounts, with the key accounts.json, and ingest-aws, with the AWS_… variables.
apiVersion: apps/v1
# Each replica keeps its queue on a volume of its own, which must outlive the pod.
kind: StatefulSet
metadata:
  name: ingest
spec:
  replicas: 2
  selector:
    matchLabels: { app: ingest }
  serviceName: ingest
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
  template:
    metadata:
      labels: { app: ingest }
    spec:
      # The pause before SIGTERM, GRACE_SECONDS, and time to discard the parts of what was cut off.
      terminationGracePeriodSeconds: 130
      enableServiceLinks: false
      securityContext: { fsGroup: 1000 }
      affinity:
        # A Service's affinity may hold for each port separately. With one pod to a node, the node decides the pod.
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app: ingest }
      containers:
        - name: ingest
          image: ftpd-ingest
          imagePullPolicy: IfNotPresent
          envFrom:
            - secretRef: { name: ingest-aws }
          env:
            - { name: ACCOUNTS_FILE, value: /etc/ingest/accounts.json }
            - { name: S3_BUCKET, value: uploads }
            - { name: NATS_URL, value: 'nats://nats:4222' }
            # Replace with the address or name of the load balancer.
            - { name: PASV_HOST, value: ftp.example.com }
            - { name: PASV_RANGE, value: 50000-50003 }
            - { name: GRACE_SECONDS, value: '100' }
          ports:
            - { name: control, containerPort: 2121 }
            - { name: health, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /healthz, port: health }
            periodSeconds: 2
          livenessProbe:
            # Not /healthz, which fails on purpose during a drain.
            tcpSocket: { port: health }
            initialDelaySeconds: 10
          lifecycle:
            preStop:
              # Keeps accepting until the load balancer has noticed that the pod is going.
              exec: { command: [sleep, '10'] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - { name: accounts, mountPath: /etc/ingest, readOnly: true }
            - { name: parts, mountPath: /tmp }
            - { name: data, mountPath: /data }
      volumes:
        # Takes up to 8 MiB for each upload while slow clients hold the memory for parts.
        - name: parts
          emptyDir: { sizeLimit: 5Gi }
        - name: accounts
          secret: { secretName: ingest-accounts }
---
apiVersion: v1
kind: Service
metadata:
  name: ingest
spec:
  # The load balancer must choose the node by the client's address alone. Each provider has its own setting for that.
  type: LoadBalancer
  selector: { app: ingest }
  sessionAffinity: ClientIP
  # Keeps the client's address, and keeps a connection on the node where it arrived.
  externalTrafficPolicy: Local
  ports:
    - { name: control, port: 21, targetPort: control }
    # A Service has no port ranges. These must match PASV_RANGE.
    - { name: passive-0, port: 50000 }
    - { name: passive-1, port: 50001 }
    - { name: passive-2, port: 50002 }
    - { name: passive-3, port: 50003 }
