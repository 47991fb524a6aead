# A visited network may send ANDSP, never URSP.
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
