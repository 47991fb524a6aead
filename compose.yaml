# Two operators' networks, joined by N24 alone. docs/guides/deploy.md walks through a roaming flow.
name: roaming-pcf

x-program: &program
  build: .
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The folder and not single files, so that a file that an editor replaces is seen too.
  volumes: ["./examples/compose:/etc/pcf:ro"]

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
  v-pcf:
    <<: *program
    command: [vpcf, --config, /etc/pcf/vpcf.yaml]
    depends_on:
      v-redis: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:9090/readyz"]
    networks:
      visited: {aliases: [pcf.5gc.mnc070.mcc999.3gppnetwork.org]}
      n24: {aliases: [pcf.5gc.mnc070.mcc999.3gppnetwork.org]}
    ports: ["127.0.0.1:7777:7777", "127.0.0.1:9090:9090"]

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
      - --api-root=http://amf.5gc.mnc070.mcc999.3gppnetwork.org:7779
      - --pcf=http://pcf.5gc.mnc070.mcc999.3gppnetwork.org:7777
    depends_on:
      v-pcf: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:7779/healthz"]
    networks:
      visited: {aliases: [amf.5gc.mnc070.mcc999.3gppnetwork.org]}
    ports: ["127.0.0.1:7779:7779"]

  h-pcf:
    <<: *program
    command: [hpcf, --config, /etc/pcf/hpcf.yaml]
    depends_on:
      h-redis: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:9091/readyz"]
    networks:
      home: {aliases: [pcf.5gc.mnc001.mcc001.3gppnetwork.org]}
      n24: {aliases: [pcf.5gc.mnc001.mcc001.3gppnetwork.org]}
    ports: ["127.0.0.1:7778:7778", "127.0.0.1:9091:9091"]

  h-redis:
    <<: *redis
    networks: [home]
    volumes: ["h-redis:/data"]

  # The live view, at http://127.0.0.1:8080. It has no login, so it stays off N24.
  ui:
    <<: *program
    working_dir: /etc/pcf
    command: [pcf-testbed, ui, --join=., "--listen=0.0.0.0:8080", --advertise=ui]
    depends_on:
      v-pcf: {condition: service_healthy}
      h-pcf: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:8080/api/state"]
    networks: [visited, home]
    ports: ["127.0.0.1:8080:8080"]

networks:
  visited: {}
  home: {}
  n24: {internal: true}

volumes:
  v-redis: {}
  h-redis: {}
