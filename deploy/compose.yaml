# slabd, Prometheus and Grafana, reachable only from this machine:
#   docker compose -f deploy/compose.yaml up -d
#   docker compose -f deploy/compose.yaml exec slabd slabd volume create disk0 10G
# A host that attaches needs a rule: the log names its address, and the command that lets it in.
# The status page wants the token, which this prints:
#   docker compose -f deploy/compose.yaml cp slabd:/var/lib/slabd/api.token - | tar -xO
name: slabd

services:
  slabd:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    stop_grace_period: 5m
    volumes: ["pool:/var/lib/slabd"]
    ports:
      - 127.0.0.1:10809:10809 # NBD
      - 127.0.0.1:3260:3260 # iSCSI
      - 127.0.0.1:9809:9809 # the status page and the API
      - 127.0.0.1:9090:9090 # Prometheus

  # It shares slabd's network, so the configuration for one machine serves here too.
  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    network_mode: service:slabd
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  # The first login is admin, with the password admin.
  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/slabd.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/slabd.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/slabd.yml:ro
      - ./grafana/slabd.json:/etc/grafana/dashboards/slabd.json:ro
      - grafana:/var/lib/grafana

volumes:
  pool:
  prometheus:
  grafana:
