# The service h-pcf of compose.core.yaml.
plmn: 001-01
sbi:
  listen: 0.0.0.0:7778
  api_root: https://pcf.5gc.mnc001.mcc001.3gppnetwork.org:7778
  tls:
    certificate: /var/lib/pcf/001-01/pcf.crt
    key: /var/lib/pcf/001-01/pcf.key
    ca: /var/lib/pcf/001-01/ca.crt
  allow: ["*.3gppnetwork.org"]
admin:
  listen: 0.0.0.0:9091
  token: home-demo  # Everybody knows this one. Change it before anybody else can connect.
store:
  url: redis://h-redis:6379/0
nrf:
  api_root: https://nrf.5gc.mnc001.mcc001.3gppnetwork.org:7780
sepp:
  api_root: https://sepp.5gc.mnc001.mcc001.3gppnetwork.org:7781
oauth2:
  get_tokens: true
  nrf_keys: /var/lib/pcf/001-01/token.pub
delivery:
  size_limit: 8000
policy: home-policy.yaml
