# Name each app's scrape job streamboot, or streamboot-SOMETHING.
groups:
  # One alert for each group of keys, with the sentence that explains it. The leading worker alone
  # exports groups, so this looks back two minutes, in which another takes over. `for` lets the
  # keys of one step gather, as a later sentence would not be sent.
  - name: streamboot-incidents
    rules:
      - alert: StreambootIncident
        expr: max without (instance, text, url) (max_over_time(streamboot_group_keys[2m]))
        for: 15s
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: >-
            {{ printf "topk(1, max_over_time(streamboot_group_keys{job=%q,id=%q}[2m]))"
            $labels.job $labels.id | query | first | label "text" }}
          url: >-
            {{ printf "topk(1, max_over_time(streamboot_group_keys{job=%q,id=%q}[2m]))"
            $labels.job $labels.id | query | first | label "url" }}

  # Thresholds, `for` and hysteresis are in each monitor's [monitor.alert] table. These rules pass
  # the worker's verdict on, with the table's `name` and `severity`.
  # They drop `instance` and look back two minutes, so that an alert holds
  # while its key moves to another worker. Any other target label that differs between workers
  # belongs beside `instance`.
  - name: streamboot-keys
    rules:
      - alert: StreambootIntervalWide
        expr: max without (instance, rule) (last_over_time(streamboot_alert_firing{rule="width_above"}[2m])) == 1
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: "The {{ $labels.monitor }} interval of {{ $labels.key }} is too wide"

      - alert: StreambootWidthSurge
        expr: max without (instance, rule) (last_over_time(streamboot_alert_firing{rule="width_ratio_above"}[2m])) == 1
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: "The {{ $labels.monitor }} interval of {{ $labels.key }} is far wider than usual"

      - alert: StreambootPastThreshold
        expr: max without (instance) (last_over_time(streamboot_alert_firing{rule=~"above|below"}[2m])) == 1
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: "The {{ $labels.monitor }} of {{ $labels.key }} is surely {{ $labels.rule }} its threshold"

      - alert: StreambootLevelChange
        expr: max without (instance, rule) (last_over_time(streamboot_alert_firing{rule="change"}[2m])) == 1
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: "The {{ $labels.monitor }} level of {{ $labels.key }} has changed"

      # Every key looks stale to a worker that is still reading old records.
      - alert: StreambootKeyStale
        expr: |
          max without (instance) (
            streamboot_key_stale unless on (job, instance) streamboot_catching_up == 1
          ) == 1
        for: 2m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.key }} has stopped reporting to {{ $labels.monitor }}"

  - name: streamboot-workers
    rules:
      - alert: StreambootLagging
        expr: sum by (job, topic) (streamboot_lag_records) > 50000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanize }} records of {{ $labels.topic }} are waiting"

      - alert: StreambootCatchingUp
        expr: max by (job, topic) (streamboot_catching_up) == 1
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.topic }} is still reading old records, so its new incidents do not fire"

      # It looks back over a restart, which would otherwise end the alert and cure nothing. It goes by
      # the time of the scrape, since a sample is carried forward while Prometheus itself is down.
      - alert: StreambootStuck
        expr: |
          max by (job, topic) (
            max_over_time((
              timestamp(streamboot_last_progress_timestamp_seconds)
                - streamboot_last_progress_timestamp_seconds
            )[3m:10s])
          ) > 60
        labels:
          severity: critical
        annotations:
          summary: "A partition of {{ $labels.topic }} has made no progress for over a minute"

      - alert: StreambootRejects
        expr: |
          sum by (job, monitor) (rate(streamboot_rejects_total[5m]))
            / (
              sum by (job, monitor) (rate(streamboot_rejects_total[5m]))
              + sum by (job, monitor) (rate(streamboot_events_total[5m]))
            ) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.monitor }} rejects {{ $value | humanizePercentage }} of its events"

      - alert: StreambootSplitKeys
        expr: max by (job, monitor) (streamboot_split_keys) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Keys of {{ $labels.monitor }} are spread over partitions, so they raise no alert"

      - alert: StreambootWorkerDown
        expr: up{job=~"streamboot.*"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: StreambootWorkerNotReady
        expr: streamboot_ready == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has been unready for ten minutes"

      # A pod that is gone leaves no `up` series to be 0.
      - alert: StreambootNoWorkers
        expr: absent(up{job=~"streamboot.*"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Prometheus has no streamboot worker to scrape
