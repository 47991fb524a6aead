# hpcf.yaml
plmn: 001-01
sbi: {listen: "127.0.0.1:7778"}
admin: {listen: "127.0.0.1:9091"}
store: {dir: ./state/hpcf}
delivery: {size_limit: 8000, t3501: 8s}
policy:                                   # with no subscriber list, every IMSI of the PLMN is known
  sections:
    - upsc: 1
      parts:                              # the default rule: match all, IPv4v6
        - {type: ursp, hex: "000dff000101000700050100020803"}
