# The V-PCF: two replicas on a Redis that you provide. It has not been tried on a cluster.
# docs/guides/deploy.md says what to fill in.
apiVersion: v1
kind: Secret
metadata:
  name: vpcf
stringData:
  ADMIN_TOKEN: ""  # Eight or more characters. The PCF does not start without one.
  STORE_URL: ""  # Such as redis://:password@redis:6379/0
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: vpcf
data:
  vpcf.yaml: |
    plmn: 999-70
    sbi:
      listen: 0.0.0.0:7777
      # The name by which the AMFs and the partners reach the Service.
      api_root: http://pcf.5gc.mnc070.mcc999.3gppnetwork.org:7777
    admin:
      listen: 0.0.0.0:9090
      token: ${ADMIN_TOKEN}
    store:
      url: ${STORE_URL}
    partners:
      - plmn: 001-01
        api_root: http://pcf.5gc.mnc001.mcc001.3gppnetwork.org:7778
        combine: true
    policy: policy.yaml
  policy.yaml: |
    sections:
      - upsc: 1
        parts:
          - andsp:
              wlansp:
                - id: 1
                  priority: 10
                  roaming: true
                  criteria:
                    - {priority: 1, preferred_ssids: visited-wifi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vpcf
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: vpcf}
  template:
    metadata:
      labels: {app: vpcf}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 20  # The pause, and then the 9 s that a clean stop can take.
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: vpcf
          image: roaming-pcf:0.1.0  # Built from the Dockerfile, and pushed to your registry.
          command: [vpcf, --config, /etc/pcf/vpcf.yaml]
          envFrom:
            - secretRef: {name: vpcf}
          ports:
            - {name: sbi, containerPort: 7777}
            - {name: admin, containerPort: 9090}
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
          configMap: {name: vpcf}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: vpcf
spec:
  selector: {app: vpcf}
  ports:
    - {name: sbi, port: 7777, targetPort: sbi}
---
# A Service of its own, so that exposing the SBI does not expose the admin API.
apiVersion: v1
kind: Service
metadata:
  name: vpcf-admin
spec:
  selector: {app: vpcf}
  ports:
    - {name: admin, port: 9090, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vpcf
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: vpcf}
