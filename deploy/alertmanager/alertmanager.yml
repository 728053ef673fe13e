route:
  receiver: team
  group_by: [alertname, job, monitor]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  # As it stands, alerts show only in Alertmanager's own page. Add a destination, such as:
  #   webhook_configs: [{url: "https://example.com/hook"}]
  - name: team

# Nothing is inhibited. A key that fails and then goes silent is still failing, so its alerts keep
# their severity, and StreambootKeyStale comes beside them.
