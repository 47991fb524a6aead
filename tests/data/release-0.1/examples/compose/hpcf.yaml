# The service h-pcf of compose.yaml.
plmn: 001-01
sbi:
  listen: 0.0.0.0:7778
  api_root: http://pcf.5gc.mnc001.mcc001.3gppnetwork.org:7778
admin:
  listen: 0.0.0.0:9091
  token: home-demo  # Everybody knows this one. Change it before anybody else can connect.
store:
  url: redis://h-redis:6379/0
delivery:
  size_limit: 8000
policy: home-policy.yaml
