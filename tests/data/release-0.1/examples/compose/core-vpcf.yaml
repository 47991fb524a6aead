# The service v-pcf of compose.core.yaml.
plmn: 999-70
sbi:
  listen: 0.0.0.0:7777
  api_root: https://pcf.5gc.mnc070.mcc999.3gppnetwork.org:7777
  tls:
    certificate: /var/lib/pcf/999-70/pcf.crt
    key: /var/lib/pcf/999-70/pcf.key
    ca: /var/lib/pcf/999-70/ca.crt
  allow: ["*.3gppnetwork.org"]
admin:
  listen: 0.0.0.0:9090
  token: visited-demo  # Everybody knows this one. Change it before anybody else can connect.
store:
  url: redis://v-redis:6379/0
nrf:
  api_root: https://nrf.5gc.mnc070.mcc999.3gppnetwork.org:7780
sepp:
  api_root: https://sepp.5gc.mnc070.mcc999.3gppnetwork.org:7781
oauth2:
  get_tokens: true
  nrf_keys: /var/lib/pcf/999-70/token.pub
amf:
  api_root: https://amf.5gc.mnc070.mcc999.3gppnetwork.org:7779
udr:
  enabled: false
partners:
  - plmn: 001-01  # The NRFs find its H-PCF.
    combine: true
policy: visited-policy.yaml
