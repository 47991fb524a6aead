# The service v-pcf of compose.yaml.
plmn: 999-70
sbi:
  listen: 0.0.0.0:7777
  api_root: http://pcf.5gc.mnc070.mcc999.3gppnetwork.org:7777
admin:
  listen: 0.0.0.0:9090
  token: visited-demo  # Everybody knows this one. Change it before anybody else can connect.
store:
  url: redis://v-redis:6379/0
partners:
  - plmn: 001-01
    api_root: http://pcf.5gc.mnc001.mcc001.3gppnetwork.org:7778
    combine: true
policy: visited-policy.yaml
