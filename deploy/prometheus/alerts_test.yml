# Each case lists every alert that fires at a time. Time begins at 0.
rule_files: [alerts.yml]

tests:
  - name: a restart is not an outage, and other jobs are not ours
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="slabd"}', values: 1 0 1 0x5}
      - {series: 'up{instance="b", job="node"}', values: 0x8}
    promql_expr_test:
      - eval_time: 2m
        expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdDown", instance="a"}', value: 1}

  - name: samples stop
    interval: 1m
    input_series:
      - {series: 'slabd_sample_timestamp_seconds{instance="a"}', values: 0+60x5 300x10}
    promql_expr_test:
      - eval_time: 6m
        expr: *firing
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdStuck", instance="a"}', value: 1}

  - name: lost data and a halted pool fire at once, and once
    interval: 1m
    input_series:
      - {series: 'slabd_pool_lost_bytes{instance="a"}', values: 0 4096}
      - {series: 'slabd_pool_health{instance="a", health="failed"}', values: 0 1}
      - {series: 'slabd_pool_lost_bytes{instance="b"}', values: 0 0}
      - {series: 'slabd_pool_health{instance="b", health="failed"}', values: 0 1}
    promql_expr_test:
      - eval_time: 0m
        expr: *firing
      - eval_time: 1m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdDataLost", instance="a"}', value: 1}
          - {labels: '{alertname="SlabdDataLost", instance="b"}', value: 1}

  - name: a device stays out after the rebuild
    interval: 1m
    input_series:
      - {series: 'slabd_pool_health{instance="a", health="degraded"}', values: 1x7 0x5}
      - {series: 'slabd_device_state{instance="a", device="/dev/sdb", state="missing"}', values: 1x12}
      - {series: 'slabd_device_state{instance="a", device="/dev/sdc", state="online"}', values: 1x12}
    promql_expr_test:
      - eval_time: 4m
        expr: *firing
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdDegraded", instance="a"}', value: 1}
          - {labels: '{alertname="SlabdDeviceOut", instance="a"}', value: 1}
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdDeviceOut", instance="a"}', value: 1}

  - name: only new errors count
    interval: 1m
    input_series:
      - {series: 'slabd_device_checksum_errors_total{instance="a", device="/dev/sdb"}', values: 7x5 8x80}
      - {series: 'slabd_device_read_errors_total{instance="a", device="/dev/sdb"}', values: 0x85}
    promql_expr_test:
      - eval_time: 5m
        expr: *firing
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdDeviceErrors", instance="a"}', value: 1}
      - eval_time: 80m
        expr: *firing

  - name: pools that are full, steady and growing
    interval: 1m
    input_series:
      - {series: 'slabd_pool_capacity_bytes{instance="full"}', values: 1000x30}
      - {series: 'slabd_pool_capacity_bytes{instance="steady"}', values: 1000x30}
      - {series: 'slabd_pool_capacity_bytes{instance="growing"}', values: 1000x30}
      - {series: 'slabd_pool_used_bytes{instance="full"}', values: 960x30}
      - {series: 'slabd_pool_used_bytes{instance="steady"}', values: 700x30}
      - {series: 'slabd_pool_used_bytes{instance="growing"}', values: 700+1x30}
    promql_expr_test:
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdNearlyFull", instance="full"}', value: 1}
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdNearlyFull", instance="full"}', value: 1}
          - {labels: '{alertname="SlabdFillingUp", instance="full"}', value: 1}
          - {labels: '{alertname="SlabdFillingUp", instance="growing"}', value: 1}

  - name: a store and a source go away
    interval: 1m
    input_series:
      - {series: 'slabd_account_state{instance="a", account="s3", state="offline"}', values: 1 1 0 1x10}
      - {series: 'slabd_source_state{instance="a", volume="old", state="away"}', values: 0 0 0 1x10}
    promql_expr_test:
      - eval_time: 6m
        expr: *firing
      - eval_time: 9m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdStoreUnreachable", instance="a"}', value: 1}
          - {labels: '{alertname="SlabdSourceUnreachable", instance="a"}', value: 1}

  - name: backups are overdue only under a schedule
    interval: 1m
    input_series:
      - {series: 'slabd_backup_interval_seconds{instance="a"}', values: 3600x200}
      - {series: 'slabd_backup_last_timestamp_seconds{instance="a"}', values: 60x200}
      - {series: 'slabd_backup_interval_seconds{instance="b"}', values: 0x200}
      - {series: 'slabd_backup_last_timestamp_seconds{instance="b"}', values: 0x200}
    promql_expr_test:
      - eval_time: 2h
        expr: *firing
      - eval_time: 3h
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdBackupOverdue", instance="a"}', value: 1}

  - name: scrubs of 41 and of 31 days ago
    interval: 1m
    input_series:
      - {series: 'slabd_scrub_last_timestamp_seconds{instance="a"}', values: -3542400x90}
      - {series: 'slabd_scrub_last_timestamp_seconds{instance="b"}', values: -2678400x90}
    promql_expr_test:
      - eval_time: 30m
        expr: *firing
      - eval_time: 70m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="SlabdScrubOverdue", instance="a"}', value: 1}
