# A plain Prometheus rule file. The intervals are short so that the demo fires within a minute.
groups:
  - name: targets
    interval: 5s
    rules:
      - alert: TargetDown
        expr: up == 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} is not answering"

      - record: job:up:ratio
        expr: avg by (job) (up)

      # This reads what the rule above wrote, in the same evaluation.
      - alert: JobDegraded
        expr: job:up:ratio < 0.75
        for: 2m
        keep_firing_for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the {{ $labels.job }} targets are up"
