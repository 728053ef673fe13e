global:
  # Often enough for the demo's ten-second storm. For windows of minutes, 15s or 30s will do.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: streamboot
    static_configs:
      - targets: ["worker-1:6066", "worker-2:6066"]
