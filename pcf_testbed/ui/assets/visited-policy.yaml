# ANDSP only: URSP is for home to give.
sections:
  - upsc: 1
    parts:
      andsp:
        wlansp:
          id: 1
          priority: 10
          roaming: true
          criteria:
            priority: 1
            preferred_ssids: visited-wifi
am_policy:
  - ue_ambr: {max_downlink: 200 Mbps}
