# One definition, with a threshold for each severity. `nightbell render` prints the rules that it expands to.
templates:
  memory:
    sources: {process: process_resident_memory_bytes}
    expr: avg_over_time($source[$range]) > ${max(B)}
    unit: B
    object: [job, instance]
    params:
      range: {type: duration, default: 1m}
      max: {type: quantity, dimension: information, threshold: true}
    annotations:
      summary: "{{ $$labels.job }} uses $value, over $params.max"

groups:
  - name: memory
    interval: 15s
    rules:
      - template: memory
        name: prometheus
        for: 30s
        selectors: {job: prometheus}
        thresholds:
          warning: {max: 16MiB}
          critical: {max: 1GiB}
