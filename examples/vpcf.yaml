# vpcf.yaml
plmn: 999-70
sbi: {listen: "127.0.0.1:7777"}           # sbi.api_root defaults to http://<listen>
admin: {listen: "127.0.0.1:9090"}         # health, metrics, inspection; never on the SBI port
store: {url: "redis://127.0.0.1:6379/0"}  # without url: the embedded server, files under store.dir
delivery: {size_limit: 2000, t3501: 8s}   # most octets in one whole command; also 500ms, 0.5s
partners:
  - {plmn: 001-01, api_root: "http://127.0.0.1:7778", combine: true}
policy:                                   # inline, or the path of a policy file
  sections:
    - upsc: 1
      parts:                              # one WLANSP rule: prefer the SSID visited-wifi
        - {type: andsp, hex: "01001e001c0101800017010014010011110f01010c766973697465642d77696669"}
