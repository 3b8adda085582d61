# Scrapes one slabd on this machine. For your own Prometheus, take the job and the rule file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert SlabdDown knows the job by this name. /metrics needs no token.
  - job_name: slabd
    static_configs:
      - targets: ["127.0.0.1:9809"]
