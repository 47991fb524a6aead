# Two operators' cores with mutual TLS and tokens, joined by their SEPPs alone. See docs/core.md.
name: roaming-pcf-core

x-program: &program
  build: .
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["./examples/compose:/etc/pcf:ro", "certs:/var/lib/pcf:ro"]
  depends_on:
    certs: {condition: service_completed_successfully}

x-health: &health
  interval: 2s
  timeout: 5s
  retries: 5
  start_period: 30s

x-redis: &redis
  image: redis:7.2-alpine
  restart: unless-stopped
  # It has no password, so protected mode would shut out its PCF. No port of it is published.
  command:
    [redis-server, --protected-mode, "no", --appendonly, "yes", --appendfsync, always, --save, ""]
  healthcheck:
    <<: *health
    test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

services:
  # One volume holds the keys of both operators, which no real pair would share.
  certs:
    build: .
    command: [pcf-testbed, certs, /var/lib/pcf]
    network_mode: none
    volumes: ["certs:/var/lib/pcf"]

  v-sepp:
    <<: *program
    command:
      - pcf-testbed
      - sepp
      - --plmn=999-70
      - --listen=0.0.0.0:7781
      - --certs=/var/lib/pcf
      - --partner=001-01=https://sepp.5gc.mnc001.mcc001.3gppnetwork.org:7781
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --noproxy, "*", --cacert, 999-70/ca.crt,
             --cert, 999-70/sepp.crt, --key, 999-70/sepp.key, "https://127.0.0.1:7781/"]
    networks:
      visited: {aliases: [sepp.5gc.mnc070.mcc999.3gppnetwork.org]}
      n32: {aliases: [sepp.5gc.mnc070.mcc999.3gppnetwork.org]}

  v-nrf:
    <<: *program
    command:
      - pcf-testbed
      - nrf
      - --plmn=999-70
      - --listen=0.0.0.0:7780
      - --certs=/var/lib/pcf
      - --sepp=https://sepp.5gc.mnc070.mcc999.3gppnetwork.org:7781
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --noproxy, "*", --cacert, 999-70/ca.crt,
             --cert, 999-70/nrf.crt, --key, 999-70/nrf.key, "https://127.0.0.1:7780/"]
    networks:
      visited: {aliases: [nrf.5gc.mnc070.mcc999.3gppnetwork.org]}

  v-pcf:
    <<: *program
    command: [vpcf, --config, /etc/pcf/core-vpcf.yaml]
    depends_on:
      v-redis: {condition: service_healthy}
      v-nrf: {condition: service_healthy}
      v-sepp: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:9090/readyz"]
    networks:
      visited: {aliases: [pcf.5gc.mnc070.mcc999.3gppnetwork.org]}
    ports: ["127.0.0.1:9090:9090"]

  v-redis:
    <<: *redis
    networks: [visited]
    volumes: ["v-redis:/data"]

  v-amf:
    <<: *program
    command:
      - pcf-testbed
      - amf
      - --plmn=999-70
      - --listen=0.0.0.0:7779
      - --certs=/var/lib/pcf
      - --api-root=https://amf.5gc.mnc070.mcc999.3gppnetwork.org:7779
      - --pcf=https://pcf.5gc.mnc070.mcc999.3gppnetwork.org:7777
      - --nrf=https://nrf.5gc.mnc070.mcc999.3gppnetwork.org:7780
    depends_on:
      v-pcf: {condition: service_healthy}
      h-pcf: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", --cacert, 999-70/ca.crt,
             "https://127.0.0.1:7779/healthz"]
    networks:
      visited: {aliases: [amf.5gc.mnc070.mcc999.3gppnetwork.org]}
    ports: ["127.0.0.1:7779:7779"]

  h-sepp:
    <<: *program
    command:
      - pcf-testbed
      - sepp
      - --plmn=001-01
      - --listen=0.0.0.0:7781
      - --certs=/var/lib/pcf
      - --partner=999-70=https://sepp.5gc.mnc070.mcc999.3gppnetwork.org:7781
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --noproxy, "*", --cacert, 001-01/ca.crt,
             --cert, 001-01/sepp.crt, --key, 001-01/sepp.key, "https://127.0.0.1:7781/"]
    networks:
      home: {aliases: [sepp.5gc.mnc001.mcc001.3gppnetwork.org]}
      n32: {aliases: [sepp.5gc.mnc001.mcc001.3gppnetwork.org]}

  h-nrf:
    <<: *program
    command:
      - pcf-testbed
      - nrf
      - --plmn=001-01
      - --listen=0.0.0.0:7780
      - --certs=/var/lib/pcf
      - --sepp=https://sepp.5gc.mnc001.mcc001.3gppnetwork.org:7781
      - --with-udr
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --noproxy, "*", --cacert, 001-01/ca.crt,
             --cert, 001-01/nrf.crt, --key, 001-01/nrf.key, "https://127.0.0.1:7780/"]
    networks:
      home: {aliases: [nrf.5gc.mnc001.mcc001.3gppnetwork.org]}

  h-pcf:
    <<: *program
    command: [hpcf, --config, /etc/pcf/core-hpcf.yaml]
    depends_on:
      h-redis: {condition: service_healthy}
      h-nrf: {condition: service_healthy}
      h-sepp: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:9091/readyz"]
    networks:
      home: {aliases: [pcf.5gc.mnc001.mcc001.3gppnetwork.org]}
    ports: ["127.0.0.1:9091:9091"]

  h-redis:
    <<: *redis
    networks: [home]
    volumes: ["h-redis:/data"]

networks:
  visited: {}
  home: {}
  n32: {internal: true}

volumes:
  certs: {}
  v-redis: {}
  h-redis: {}
