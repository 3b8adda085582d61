# For /etc/grafana/provisioning/datasources. The host is that of compose.yaml.
apiVersion: 1
datasources:
  - name: Prometheus
    type: prometheus
    access: proxy
    url: http://slabd:9090
    isDefault: true
