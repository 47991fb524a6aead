# yaml-language-server: $schema=../policy.schema.json
# After an edit: curl -H "Authorization: Bearer home-demo" -X POST 127.0.0.1:9091/policy/reload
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
