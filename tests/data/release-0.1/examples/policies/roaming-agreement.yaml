# yaml-language-server: $schema=../policy.schema.json
# For vpcf in 999-70: access and mobility policy for the subscribers of 001-01 and other partners.
presence_areas:
  stadium: {id: 1, tais: {plmn: 999-70, tac: 0000b1}}
am_policy:
  # In the stadium, 001-01's subscribers get less in the evening.
  - when:
      home_plmn: 001-01
      presence_area: stadium
      time: {start_time: "18:00", stop_time: "23:00", zone: Europe/Berlin}
    ue_ambr: {max_uplink: 2 Mbps, max_downlink: 10 Mbps}
  # Its IoT devices are steered to LTE.
  - when: {home_plmn: 001-01, slice: 3-000010}
    rfsp: {index: 20, validity: 1h}
  # The rest of the agreement with 001-01.
  - when: {home_plmn: 001-01}
    service_area: {not_allowed: [0000f1, 0000f2]}
    ue_ambr: {max_uplink: 50 Mbps, max_downlink: 200 Mbps}
    slices:
      - snssai: 3-000010
        mbr: {max_uplink: 1 Mbps, max_downlink: 1 Mbps}
        replace_dnns: {m2m: iot.visited}
  # Every other partner.
  - ue_ambr: {max_uplink: 5 Mbps, max_downlink: 20 Mbps}
