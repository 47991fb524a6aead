# The H-PCF: two replicas on a Redis that you provide. It has not been tried on a cluster.
# docs/guides/deploy.md says what to fill in.
apiVersion: v1
kind: Secret
metadata:
  name: hpcf
stringData:
  ADMIN_TOKEN: ""  # Eight or more characters. The PCF does not start without one.
  STORE_URL: ""  # Such as redis://:password@redis:6379/0
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: hpcf
data:
  hpcf.yaml: |
    plmn: 001-01
    sbi:
      listen: 0.0.0.0:7778
      # The name by which the AMFs and the partners reach the Service.
      api_root: http://pcf.5gc.mnc001.mcc001.3gppnetwork.org:7778
    admin:
      listen: 0.0.0.0:9091
      token: ${ADMIN_TOKEN}
    store:
      url: ${STORE_URL}
    policy: policy.yaml
  policy.yaml: |
    sections:
      - upsc: 1
        parts:
          - ursp:
              - precedence: 10
                traffic: {app: {os: android, id: ENTERPRISE}}
                routes:
                  - {precedence: 1, snssai: {sst: 1, sd: 000010}, pdu_session_type: ipv4v6}
      - upsc: 2
        parts:
          - ursp:
              - precedence: 255
                traffic: {match_all: true}
                routes:
                  - {precedence: 1, dnn: internet, pdu_session_type: ipv4v6}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hpcf
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: hpcf}
  template:
    metadata:
      labels: {app: hpcf}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 20  # The pause, and then the 9 s that a clean stop can take.
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: hpcf
          image: roaming-pcf:0.1.0  # Built from the Dockerfile, and pushed to your registry.
          command: [hpcf, --config, /etc/pcf/hpcf.yaml]
          envFrom:
            - secretRef: {name: hpcf}
          ports:
            - {name: sbi, containerPort: 7778}
            - {name: admin, containerPort: 9091}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 5
          lifecycle:
            # New connections still arrive until every node has dropped this pod from the Service.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 256Mi}  # One process uses one core.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/pcf, readOnly: true}
            - {name: tmp, mountPath: /tmp}  # Several workers keep their metrics there.
      volumes:
        - name: config
          configMap: {name: hpcf}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: hpcf
spec:
  selector: {app: hpcf}
  ports:
    - {name: sbi, port: 7778, targetPort: sbi}
---
# A Service of its own, so that exposing the SBI does not expose the admin API.
apiVersion: v1
kind: Service
metadata:
  name: hpcf-admin
spec:
  selector: {app: hpcf}
  ports:
    - {name: admin, port: 9091, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hpcf
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: hpcf}
