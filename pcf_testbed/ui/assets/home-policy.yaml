# Only what you change is sent to the UE.
sections:
  - upsc: 1
    parts:
      ursp:
        precedence: 10
        traffic: {fqdn: mail.example.org}
        routes:
          precedence: 1
          dnn: corp
          pdu_session_type: ipv4v6
  - upsc: 2
    parts:
      ursp:
        precedence: 20
        traffic: {capabilities: ims}
        routes:
          precedence: 1
          dnn: ims
          pdu_session_type: ipv4v6
  - upsc: 3
    parts:
      ursp:
        precedence: 255
        traffic: match_all
        routes:
          precedence: 1
          dnn: internet
          pdu_session_type: ipv4v6
