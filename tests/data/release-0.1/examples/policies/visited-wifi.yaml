# yaml-language-server: $schema=../policy.schema.json
# For vpcf: steer inbound roamers to the visited network's Wi-Fi.
sections:
  - upsc: 1
    parts:
      - andsp:
          wlansp:
            - id: 1
              priority: 10
              roaming: true
              criteria:
                - {priority: 1, preferred_ssids: [visited-wifi, visited-guest]}

  # One partner's subscribers may also use the airport lounge, by day.
  - upsc: 2
    when:
      home_plmn: 001-01
      tai: {plmn: 999-70, tac: 0000a1}
    parts:
      - andsp:
          wlansp:
            - id: 2
              priority: 1
              roaming: true
              criteria:
                - {priority: 1, preferred_ssids: airport-lounge}
              time_of_day: {start_time: "06:00:00", stop_time: "22:00:00"}
