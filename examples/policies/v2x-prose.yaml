# yaml-language-server: $schema=../policy.schema.json
# For hpcf: V2X and ProSe policy, which goes only to UEs that have the capability.
# The NG-RAN's PC5 QoS parameters are derived from the `qos` rules.
sections:
  - upsc: 1
    parts:
      - v2xp:
          - type: uu
            valid_until: "2036-01-01T00:00:00Z"
            sessions:
              - services: [36, 37]  # The ITS-AIDs of CAM and DENM.
                routes: {precedence: 1, snssai: 4, dnn: v2x, pdu_session_type: ipv4, transport: udp}
            networks:
              - plmns: 001-01
                service_related:
                  rules: {services: [36, 37], servers: {ipv4: 192.0.2.1, udp_uplink: 5000}}
  - upsc: 2
    when: {pc5_capability: [NR_PC5, LTE_NR_PC5]}
    parts:
      - v2xp:
          - type: pc5
            valid_until: "2036-01-01T00:00:00Z"
            served: {plmn: 001-01, nr: true}
            privacy: {timer: 300}
            nr:
              broadcast: {services: [36, 37], layer2_id: "000001"}
              qos:
                - {services: 36, pqi: 55}
                - {services: 37, pqi: 21, gfbr: 1 Mbps, mfbr: 2 Mbps}
              modes: {services: [36, 37], mode: broadcast}
  - upsc: 3
    parts:
      - prosep:
          - type: direct_discovery
            valid_until: "2036-01-01T00:00:00Z"
            served:
              - {role: announcing, plmns: 001-01}
              - {role: monitoring, plmns: 001-01}
            ue_id: "000001"
            destinations: {services: default, layer2_id: "000002"}
          - type: direct_communications
            valid_until: "2036-01-01T00:00:00Z"
            served: 001-01
            privacy: {timer: 300}
            nr:
              groupcast: {services: default, layer2_id: "000003"}
              qos: {services: default, pqi: 55}
          - type: usage_reporting
            valid_until: "2036-01-01T00:00:00Z"
            collection_period: 60
            reporting_window: 1440
            transmitted: without_location
            address: {ipv4: 192.0.2.2}

# A value given here replaces the derived one. This one says PQI 21 alone.
n2_pc5:
  - type: v2x
    when: {supi: imsi-001010000000099}
    hex: "0000000015"
