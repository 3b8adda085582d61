# Test changes with `promtool test rules alerts_test.yml`.
groups:
  - name: slabd
    rules:
      - alert: SlabdDown
        expr: up{job="slabd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "slabd on {{ $labels.instance }} does not answer"
          description: "Its volumes may be out of reach. See the server's log."

      - alert: SlabdStuck
        expr: time() - slabd_sample_timestamp_seconds > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "slabd on {{ $labels.instance }} cannot read the state of its pool"
          description: "Its other metrics are out of date, and hosts may be waiting. See the server's log, and check its clock."

      - alert: SlabdDataLost
        expr: slabd_pool_lost_bytes > 0 or ignoring (health) slabd_pool_health{health="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The pool on {{ $labels.instance }} has lost data, or takes no more writes"
          description: "`slabd status` lists what is lost, and says what to do."

      - alert: SlabdDegraded
        expr: slabd_pool_health{health="degraded"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The pool on {{ $labels.instance }} is degraded"
          description: "It is short of parity, or some data is out of reach. `slabd status` says what to do."

      - alert: SlabdDeviceOut
        expr: slabd_device_state{state=~"failed|missing"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} is {{ $labels.state }}"
          description: "Bring it back, or run `slabd device replace`."

      - alert: SlabdDeviceErrors
        expr: increase(slabd_device_checksum_errors_total[1h]) + increase(slabd_device_read_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has had errors"
          description: "Run `slabd scrub`, and replace the device if they grow."

      - alert: SlabdFillingUp
        expr: |
          slabd_pool_used_bytes / slabd_pool_capacity_bytes > 0.85
          or
          (
            slabd_pool_used_bytes / slabd_pool_capacity_bytes > 0.6
            and predict_linear(slabd_pool_used_bytes[6h], 86400) > slabd_pool_capacity_bytes
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The pool on {{ $labels.instance }} is filling up: {{ $value | humanizePercentage }} is used"
          description: "Add a device, delete snapshots, or trim volumes."

      - alert: SlabdNearlyFull
        expr: slabd_pool_used_bytes / slabd_pool_capacity_bytes > 0.95
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The pool on {{ $labels.instance }} is nearly full"
          description: "Writes will soon fail. Add a device, delete snapshots, or trim volumes."

      - alert: SlabdStoreUnreachable
        expr: slabd_account_state{state="offline"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Account {{ $labels.account }} on {{ $labels.instance }} is offline"
          description: "What only it holds cannot be read. `slabd cloud list` gives the cause."

      - alert: SlabdSourceUnreachable
        expr: slabd_source_state{state=~"away|changed"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The source of {{ $labels.volume }} on {{ $labels.instance }} is {{ $labels.state }}"
          description: "What only it holds cannot be read. `slabd foreign list` gives the cause."

      - alert: SlabdBackupOverdue
        expr: time() - slabd_backup_last_timestamp_seconds > 2 * (slabd_backup_interval_seconds > 0)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The pool on {{ $labels.instance }} has no backup from the last two intervals of its schedule"
          description: "`slabd status` says why. `slabd backup create` takes one now."

      - alert: SlabdScrubOverdue
        expr: time() - slabd_scrub_last_timestamp_seconds > 40 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The pool on {{ $labels.instance }} has not been scrubbed for 40 days"
          description: "It begins one by itself after 30, unless it is rebuilding. Run `slabd scrub`."
