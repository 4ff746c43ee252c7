# Fields that Nightbell adds to Prometheus's.
groups:
  - name: conditions
    interval: 15s
    rules:
      # Fires above one second, and resolves only below half a second.
      - alert: ScrapeSlow
        expr: scrape_duration_seconds > 1
        keep_firing_while: scrape_duration_seconds > 0.5
        labels:
          severity: warning
        annotations:
          summary: "Scraping {{ $labels.job }} takes {{ $value | humanizeDuration }}"

      - alert: SeriesGrowing
        queries:
          now: {expr: prometheus_tsdb_head_series, range: 1m, step: 15s, reduce: mean}
          before: {expr: prometheus_tsdb_head_series, offset: 5m}
        condition: change($now, $before) > 50% && $now > 100
        labels:
          severity: minor
        annotations:
          summary: "Prometheus holds {{ $values.now }} series, up from {{ $values.before }}"
