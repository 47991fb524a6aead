# A home PCF on one host, beside vpcf.yaml. It runs its own store.
plmn: 001-01
sbi: {listen: "127.0.0.1:7778"}
admin: {listen: "127.0.0.1:9091"}
store: {dir: ./state/hpcf}
delivery: {size_limit: 8000, t3501: 8s}
policy:
  sections:
    - upsc: 1
      parts:
        - ursp:  # All traffic goes over an IPv4v6 session.
            - precedence: 255
              traffic: match_all
              routes:
                - {precedence: 1, pdu_session_type: ipv4v6}
