# For a Prometheus inside the cluster: add this job and rules.yml to its configuration. It finds the
# pods through their headless Service, which needs no permissions. `default` is their namespace.
rule_files: [rules.yml]

scrape_configs:
  - job_name: streamboot
    scrape_interval: 15s
    dns_sd_configs:
      - names: [_http._tcp.streamboot.default.svc.cluster.local]
