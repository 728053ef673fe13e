# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: an incident has the sentence of its peak, holds while the leader changes, and resolves
    interval: 30s
    input_series:
      - series: streamboot_group_keys{job="streamboot",instance="a",monitor="m",rule="change",id="1",text="Few.",url="http://a/#few"}
        values: 3 stale
      - series: streamboot_group_keys{job="streamboot",instance="a",monitor="m",rule="change",id="1",text="{{ Many }}.",url="http://a/#x&y"}
        values: _ 200 200 stale
      - series: streamboot_group_keys{job="streamboot",instance="b",monitor="m",rule="change",id="1",text="{{ Many }}.",url="http://a/#x&y"}
        values: _x5 200 200 stale
    alert_rule_test:
      - {eval_time: 0s, alertname: StreambootIncident, exp_alerts: []}
      - eval_time: 30s
        alertname: StreambootIncident
        exp_alerts: &incident
          - exp_labels: {job: streamboot, monitor: m, rule: change, id: "1", severity: warning}
            exp_annotations: {summary: "{{ Many }}.", url: "http://a/#x&y"}
      - {eval_time: 2m, alertname: StreambootIncident, exp_alerts: *incident}
      - {eval_time: 3m, alertname: StreambootIncident, exp_alerts: *incident}
      - {eval_time: 5m30s, alertname: StreambootIncident, exp_alerts: []}

  - name: a wide interval fires, holds while its key moves, and resolves
    interval: 30s
    input_series:
      - series: streamboot_alert_firing{job="streamboot",instance="a",monitor="vol",key="K",rule="width_above"}
        values: 0 0 1 1 stale
      - series: streamboot_alert_firing{job="streamboot",instance="b",monitor="vol",key="K",rule="width_above"}
        values: _x6 1 1 1 1 0 0
    alert_rule_test:
      - {eval_time: 30s, alertname: StreambootIntervalWide, exp_alerts: []}
      - eval_time: 1m
        alertname: StreambootIntervalWide
        exp_alerts: &wide
          - exp_labels: {job: streamboot, monitor: vol, key: K, severity: warning}
            exp_annotations: {summary: The vol interval of K is too wide}
      - {eval_time: 1m, alertname: StreambootWidthSurge, exp_alerts: []}
      - {eval_time: 2m30s, alertname: StreambootIntervalWide, exp_alerts: *wide}
      - {eval_time: 3m, alertname: StreambootIntervalWide, exp_alerts: *wide}
      - {eval_time: 5m, alertname: StreambootIntervalWide, exp_alerts: []}

  - name: a surge and a threshold fire for their own keys only
    interval: 30s
    input_series:
      - series: streamboot_alert_firing{job="streamboot",monitor="vol",key="K",rule="width_ratio_above"}
        values: 0 1 0
      - series: streamboot_alert_firing{job="streamboot",monitor="vol",key="L",rule="width_ratio_above"}
        values: 0 0 0
      - series: streamboot_alert_firing{job="streamboot",monitor="vol",key="L",rule="below"}
        values: 0 1 0
    alert_rule_test:
      - eval_time: 30s
        alertname: StreambootWidthSurge
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: vol, key: K, severity: warning}
            exp_annotations: {summary: The vol interval of K is far wider than usual}
      - eval_time: 30s
        alertname: StreambootPastThreshold
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: vol, key: L, rule: below, severity: warning}
            exp_annotations: {summary: The vol of L is surely below its threshold}
      - {eval_time: 1m, alertname: StreambootWidthSurge, exp_alerts: []}
      - {eval_time: 1m, alertname: StreambootPastThreshold, exp_alerts: []}

  - name: a change fires with the parts of its key
    interval: 30s
    input_series:
      - series: streamboot_alert_firing{job="streamboot",instance="a",monitor="ms",key="h|GET",host="h",rule="change"}
        values: 0 1 0
    alert_rule_test:
      - eval_time: 30s
        alertname: StreambootLevelChange
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: ms, key: h|GET, host: h, severity: warning}
            exp_annotations: {summary: The ms level of h|GET has changed}
      - {eval_time: 1m, alertname: StreambootLevelChange, exp_alerts: []}

  - name: each set of rules keeps its name and severity
    interval: 30s
    input_series:
      - series: streamboot_alert_firing{job="streamboot",monitor="ms",key="K",rule="change",name="page",severity="critical"}
        values: 0 1
      - series: streamboot_alert_firing{job="streamboot",monitor="ms",key="K",rule="change",name="look"}
        values: 0 1
    alert_rule_test:
      - eval_time: 30s
        alertname: StreambootLevelChange
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: ms, key: K, name: page, severity: critical}
            exp_annotations: {summary: The ms level of K has changed}
          - exp_labels: {job: streamboot, monitor: ms, key: K, name: look, severity: warning}
            exp_annotations: {summary: The ms level of K has changed}

  - name: a long backlog fires, and its keys are not called stale meanwhile
    interval: 1m
    input_series:
      - series: streamboot_catching_up{job="streamboot",instance="a",topic="ticks",partition="0"}
        values: 1x17 0
      - series: streamboot_key_stale{job="streamboot",instance="a",monitor="vol",key="K"}
        values: 1x17 stale
    alert_rule_test:
      - {eval_time: 10m, alertname: StreambootKeyStale, exp_alerts: []}
      - {eval_time: 10m, alertname: StreambootCatchingUp, exp_alerts: []}
      - eval_time: 16m
        alertname: StreambootCatchingUp
        exp_alerts:
          - exp_labels: {job: streamboot, topic: ticks, severity: critical}
            exp_annotations: {summary: "ticks is still reading old records, so its new incidents do not fire"}

  - name: a stale key fires until it reports again
    interval: 1m
    input_series:
      - series: streamboot_key_stale{job="streamboot",monitor="vol",key="K"}
        values: 1x3 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: StreambootKeyStale, exp_alerts: []}
      - eval_time: 3m
        alertname: StreambootKeyStale
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: vol, key: K, severity: info}
            exp_annotations: {summary: K has stopped reporting to vol}
      - {eval_time: 4m, alertname: StreambootKeyStale, exp_alerts: []}

  - name: lag adds up over workers, and a backlog that clears in time is let be
    interval: 1m
    input_series:
      - series: streamboot_lag_records{job="streamboot",instance="a",topic="ticks",partition="0"}
        values: 30000x12
      - series: streamboot_lag_records{job="streamboot",instance="b",topic="ticks",partition="1"}
        values: 40000x12
      - series: streamboot_lag_records{job="streamboot",instance="a",topic="requests",partition="0"}
        values: 800000-100000x8 0x4
    alert_rule_test:
      - {eval_time: 5m, alertname: StreambootLagging, exp_alerts: []}
      - eval_time: 11m
        alertname: StreambootLagging
        exp_alerts:
          - exp_labels: {job: streamboot, topic: ticks, severity: warning}
            exp_annotations: {summary: 70k records of ticks are waiting}

  - name: a partition without progress fires, holds over a restart, and resolves
    interval: 30s
    input_series:
      - series: streamboot_last_progress_timestamp_seconds{job="streamboot",topic="ticks",partition="0"}
        values: 0 30 60x4 stale 210x4 360+30x10
      - series: streamboot_last_progress_timestamp_seconds{job="streamboot",topic="quiet",partition="0"}
        values: 0+30x24
    alert_rule_test:
      - {eval_time: 2m, alertname: StreambootStuck, exp_alerts: []}
      - eval_time: 2m30s
        alertname: StreambootStuck
        exp_alerts: &stuck
          - exp_labels: {job: streamboot, topic: ticks, severity: critical}
            exp_annotations: {summary: A partition of ticks has made no progress for over a minute}
      - {eval_time: 4m, alertname: StreambootStuck, exp_alerts: *stuck}
      - {eval_time: 10m, alertname: StreambootStuck, exp_alerts: []}

  - name: a sample that is carried forward while Prometheus is down is not a stuck partition
    interval: 30s
    input_series:
      - series: streamboot_last_progress_timestamp_seconds{job="streamboot",topic="ticks",partition="0"}
        values: 0 30 60 _x7 300 330 360
    alert_rule_test:
      - {eval_time: 5m, alertname: StreambootStuck, exp_alerts: []}
      - {eval_time: 6m, alertname: StreambootStuck, exp_alerts: []}

  - name: rejects fire above one event in a hundred, also when nothing is usable
    interval: 1m
    input_series:
      - series: streamboot_events_total{job="streamboot",monitor="fine"}
        values: 0+1000x12
      - series: streamboot_rejects_total{job="streamboot",monitor="fine",reason="late"}
        values: 0+5x12
      - series: streamboot_events_total{job="streamboot",monitor="broken"}
        values: 0x12
      - series: streamboot_rejects_total{job="streamboot",monitor="broken",reason="late"}
        values: 0+1000x12
    alert_rule_test:
      - {eval_time: 3m, alertname: StreambootRejects, exp_alerts: []}
      - eval_time: 10m
        alertname: StreambootRejects
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: broken, severity: warning}
            exp_annotations: {summary: broken rejects 100% of its events}

  - name: split keys
    interval: 1m
    input_series:
      - series: streamboot_split_keys{job="streamboot",monitor="vol"}
        values: 3x4
      - series: streamboot_split_keys{job="streamboot",monitor="spread"}
        values: 0x4
    alert_rule_test:
      - eval_time: 3m
        alertname: StreambootSplitKeys
        exp_alerts:
          - exp_labels: {job: streamboot, monitor: vol, severity: critical}
            exp_annotations: {summary: "Keys of vol are spread over partitions, so they raise no alert"}

  - name: a worker that stays down or unready fires, and a restart does not
    interval: 1m
    input_series:
      - series: up{job="streamboot",instance="a"}
        values: 1 0x4 stale
      - series: up{job="streamboot",instance="b"}
        values: 1 1 1 0 1x8 stale
      - series: up{job="other",instance="c"}
        values: 0x20
      - series: streamboot_ready{job="streamboot",instance="b"}
        values: 0x12
    alert_rule_test:
      - eval_time: 3m30s
        alertname: StreambootWorkerDown
        exp_alerts:
          - exp_labels: {job: streamboot, instance: a, severity: critical}
            exp_annotations: {summary: a does not answer}
      - {eval_time: 5m, alertname: StreambootWorkerNotReady, exp_alerts: []}
      - eval_time: 11m
        alertname: StreambootWorkerNotReady
        exp_alerts:
          - exp_labels: {job: streamboot, instance: b, severity: warning}
            exp_annotations: {summary: b has been unready for ten minutes}
      - {eval_time: 11m, alertname: StreambootNoWorkers, exp_alerts: []}
      - eval_time: 16m
        alertname: StreambootNoWorkers
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Prometheus has no streamboot worker to scrape}
