# Every API process reports the whole ward, so these rules take the maximum or minimum, never the sum.
groups:
  - name: oxiward
    rules:
      - alert: OxiwardUnreachable
        expr: absent(oxiward_ready)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No API process answers, or none reaches the database."}
      - alert: OxiwardNotStoring
        expr: max(oxiward_ready) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Readings are not being stored. Run oxiward doctor."}
      - alert: OxiwardNotifierStopped
        expr: max(oxiward_notifier_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No notifier is running, so alerts reach nobody."}
      - alert: OxiwardOutboxStuck
        expr: max(min_over_time(oxiward_outbox_depth[5m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The outbox has not been empty for five minutes."}
      - alert: OxiwardLagging
        expr: max(oxiward_ingest_lag_seconds) > 5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Ingest is falling behind. Add a worker."}
      - alert: OxiwardAlertsSlow
        expr: histogram_quantile(0.9, max by (le) (rate(oxiward_alert_delay_seconds_bucket[30m]))) > 15
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Alerts open long after their readings were measured."}
      - alert: OxiwardManyOutliers
        expr: >-
          max(rate(oxiward_verdicts_total{vital="spo2", status="outlier"}[15m]))
          / max(rate(oxiward_readings_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over a tenth of SpO2 values are rejected as outliers."}
      - alert: OxiwardDeviceFlooding
        expr: max(rate(oxiward_frames_total{outcome="dropped"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A device is flooding the ward. Its page shows the dropped frames."}
      - alert: OxiwardDiskFilling
        expr: min(predict_linear(oxiward_disk_free_bytes[6h], 3 * 86400)) < 0 or min(oxiward_disk_free_bytes) < 2e9
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The disk has under 2 GB left, or will be full within three days."}
