# A visited PCF on one host, beside hpcf.yaml. It needs a Redis on port 6379.
plmn: 999-70
sbi: {listen: "127.0.0.1:7777"}
admin: {listen: "127.0.0.1:9090"}
store: {url: "redis://127.0.0.1:6379/0"}  # Remove this line to use the embedded server.
delivery: {size_limit: 2000, t3501: 8s}
partners:
  - {plmn: 001-01, api_root: "http://127.0.0.1:7778", combine: true}
policy:
  sections:
    - upsc: 1
      parts:
        - andsp:
            wlansp:  # Steer roamers to our WLAN.
              - id: 1
                priority: 1
                roaming: true
                criteria:
                  - {priority: 1, preferred_ssids: [visited-wifi]}
