# yaml-language-server: $schema=../policy.schema.json
# For hpcf: Android's work profile and its low-latency traffic each get a slice.
# Android matches these categories, never a package name.
sections:
  - upsc: 1
    parts:
      - ursp:
          - precedence: 10
            traffic: {app: {os: android, id: ENTERPRISE}}
            routes:
              - precedence: 1
                snssai: {sst: 1, sd: 000010}
                dnn: enterprise
                pdu_session_type: ipv4v6
              - {precedence: 2, dnn: enterprise, pdu_session_type: ipv4v6} # without the slice
  - upsc: 2
    parts:
      - ursp:
          - precedence: 20
            traffic: {app: {os: android, id: PRIORITIZE_LATENCY}}
            routes:
              - precedence: 1
                snssai: {sst: 2, sd: 000020}
                dnn: latency
                pdu_session_type: ipv4v6
  - upsc: 3
    parts:
      - ursp:
          - precedence: 255
            traffic: match_all
            routes:
              - {precedence: 1, dnn: internet, pdu_session_type: ipv4v6}
