# yaml-language-server: $schema=../policy.schema.json
# For hpcf: rules that depend on who the subscriber is, and on where.
subscribers:
  - imsi-001010000000001..imsi-001010000009999

presence_areas:
  campus:
    id: 1
    tais:
      - {plmn: 001-01, tac: 000001}
      - {plmn: 001-01, tac: 00000a}

sections:
  # Staff reach the lab's servers through the edge, while they are on the campus.
  - upsc: 1
    when: {group: 0000000a-001-01-01, presence_area: campus}
    parts:
      - ursp:
          - precedence: 10
            traffic: {remote: 192.0.2.0/24, protocol: tcp, port: [443, 8443]}
            routes:
              - {precedence: 1, snssai: 1-0000e1, dnn: edge, pdu_session_type: ipv4}

  # Two sections can share a UPSC and a precedence, since no UE gets both.
  - upsc: 2
    when: {roaming: false}
    parts:
      - ursp:
          - precedence: 20
            traffic: {fqdn: video.example.org}
            routes:
              - {precedence: 1, dnn: video, pdu_session_type: ipv4v6}
  - upsc: 2
    when: {roaming: true}
    parts:
      - ursp:
          - precedence: 20
            traffic: {fqdn: video.example.org}
            routes:
              - {precedence: 1, non_seamless_offload: true}
              - {precedence: 2, dnn: internet, pdu_session_type: ipv4v6}

  - upsc: 3
    parts:
      - ursp:
          - precedence: 255
            traffic: match_all
            routes:
              - {precedence: 1, dnn: internet, pdu_session_type: ipv4v6}
