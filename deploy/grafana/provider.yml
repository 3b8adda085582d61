# For /etc/grafana/provisioning/dashboards.
apiVersion: 1
providers:
  - name: slabd
    options:
      path: /etc/grafana/dashboards
