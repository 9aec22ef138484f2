# Cases for `promtool test rules`. Samples are 10 s apart, and `stale` is a scrape that failed.
rule_files: [rules.yml]
evaluation_interval: 10s

tests:
  - name: two workers raise one breach at once, and it ends when the limit is well
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1x9}
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: 1x9}
      - &a-reads {series: 'curvewatch_fault{job="curvewatch", instance="a", part="redis"}', values: 0x120}
      - &b-reads {series: 'curvewatch_fault{job="curvewatch", instance="b", part="redis"}', values: 0x120}
      - series: &a-ok curvewatch_limit_state{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="ok"}
        values: 1 0 0 1
      - series: &b-ok curvewatch_limit_state{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="ok"}
        values: 1 0 0 1
      - series: &a-breach curvewatch_limit_state{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="breach"}
        values: 0 1 1 0
      - series: &b-breach curvewatch_limit_state{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="breach"}
        values: 0 1 1 0
      - series: &a-used curvewatch_limit_utilisation_ratio{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y"}
        values: 0.5 1.25 1.25 0.5
      - series: &b-used curvewatch_limit_utilisation_ratio{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y"}
        values: 0.5 1.2 1.25 0.5
    alert_rule_test:
      - {eval_time: 0s, alertname: CurvewatchLimitBreach}
      - eval_time: 10s
        alertname: CurvewatchLimitBreach
        exp_alerts:
          - exp_labels: &breach {severity: critical, limit: kr, node: firm, measure: key_rate, bucket: 10Y}
            exp_annotations:
              summary: kr 10Y at firm is in breach, at 125% of the limit
              runbook: docs/guides/runbook.md#curvewatchlimitbreach
      - {eval_time: 30s, alertname: CurvewatchLimitBreach}

  - name: a worker cut off from Redis cannot keep a cured breach open, even during a takeover
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1 1 1 0 1x30}
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: 1 0x33}
      - *a-reads
      - {series: 'curvewatch_fault{job="curvewatch", instance="b", part="redis"}', values: 0 1x33}
      - {series: 'up{job="curvewatch", instance="a"}', values: 1x34}
      - {series: 'up{job="curvewatch", instance="b"}', values: 1x34}
      - {series: *a-breach, values: 1 1 0x32}
      - {series: *a-ok, values: 0 0 1 0 1x30}
      - series: &a-unknown curvewatch_limit_state{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="unknown"}
        values: 0 0 0 1 0x30
      - {series: *a-used, values: 1.25 1.25 0.5 NaN 0.5x30}
      - {series: *b-breach, values: 1x34}
      - {series: *b-used, values: 1.25x34}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="a", node="firm", status="ok"}', values: 1x34}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="b", node="firm", status="incomplete"}', values: 0 1x33}
    promql_expr_test:
      - expr: limit:curvewatch_utilisation:ratio + 0
        eval_time: 20s
        exp_samples: [{labels: &kr '{limit="kr", node="firm", measure="key_rate", bucket="10Y"}', value: 0.5}]
    alert_rule_test:
      - {eval_time: 20s, alertname: CurvewatchLimitBreach}
      - {eval_time: 30s, alertname: CurvewatchLimitBreach}
      - {eval_time: 5m, alertname: CurvewatchNodeIncomplete}
      - {eval_time: 5m, alertname: CurvewatchMonitorSilent}
      - eval_time: 40s
        alertname: CurvewatchPartFailing
        exp_alerts:
          - exp_labels: {severity: warning, part: redis}
            exp_annotations:
              summary: "Workers on which the part redis is failing: 1"
              runbook: docs/guides/runbook.md#curvewatchpartfailing
      - eval_time: 5m
        alertname: CurvewatchWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: The worker b is not ready
              runbook: docs/guides/runbook.md#curvewatchworkerdown

  - name: a warning is one alert through a takeover, which raises no other
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1x5 stale}
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: 1x5 0 0 1x20}
      - *a-reads
      - *b-reads
      - series: &a-warning curvewatch_limit_state{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="warning"}
        values: 1x5 stale
      - series: curvewatch_limit_state{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="warning"}
        values: 1x5 0 0 1x20
      - series: &b-unknown curvewatch_limit_state{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y", state="unknown"}
        values: 0x5 1 1 0x20
      - {series: *a-used, values: 0.95x5 stale}
      - {series: *b-used, values: 0.95x5 NaN NaN 0.85x20}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="b", node="firm", status="ok"}', values: 1x5 0 0 1x20}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="b", node="firm", status="incomplete"}', values: 0x5 1 1 0x20}
    promql_expr_test:
      - {expr: "limit:curvewatch_utilisation:ratio >= 0", eval_time: 70s, exp_samples: []}
      - {expr: "limit:curvewatch_utilisation:ratio + 0", eval_time: 80s, exp_samples: [{labels: *kr, value: 0.85}]}
      # Every evaluation from 30 s to 180 s, and nothing else.
      - expr: sum by (alertname) (count_over_time(ALERTS{alertstate="firing"}[10m]))
        eval_time: 3m
        exp_samples: [{labels: '{alertname="CurvewatchLimitWarning"}', value: 16}]
    alert_rule_test:
      - {eval_time: 20s, alertname: CurvewatchLimitWarning}
      - eval_time: 70s
        alertname: CurvewatchLimitWarning
        exp_alerts: &warned
          - exp_labels: &warning {severity: warning, limit: kr, node: firm, measure: key_rate, bucket: 10Y}
            exp_annotations:
              summary: kr 10Y at firm is past its warning level
              runbook: docs/guides/runbook.md#curvewatchlimitwarning

  - name: a warning does not resolve by becoming a breach, but does when its limit is removed
    interval: 10s
    input_series:
      - &a-ready {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1x120}
      - *a-reads
      - {series: *a-warning, values: 1x4 0 0 stale}
      - {series: *a-breach, values: 0x4 1 1 stale}
    alert_rule_test:
      - {eval_time: 60s, alertname: CurvewatchLimitWarning, exp_alerts: *warned}
      - {eval_time: 70s, alertname: CurvewatchLimitWarning}
      - {eval_time: 70s, alertname: CurvewatchLimitBreach}

  - name: when every worker dies the monitor is silent, a breach stays open and nothing else is well
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1 1 stale}
      - {series: 'curvewatch_fault{job="curvewatch", instance="a", part="redis"}', values: 0 0 stale}
      - {series: 'up{job="curvewatch", instance="a"}', values: 1 1 0x120}
      - {series: *a-breach, values: 1 1 stale}
      - {series: *a-used, values: 1.25 1.25 stale}
      - {series: 'curvewatch_limit_state{job="curvewatch", instance="a", limit="calm", state="ok"}', values: 1 1 stale}
      - {series: 'curvewatch_curve_status{job="curvewatch", instance="a", curve="UST", status="ok"}', values: 1 1 stale}
    promql_expr_test:
      - {expr: 'limit:curvewatch_state:code{limit="calm"} + 0', eval_time: 15m, exp_samples: [{labels: '{limit="calm"}', value: 2}]}
      - {expr: "curve:curvewatch_status:code >= 0", eval_time: 20s, exp_samples: []}
    alert_rule_test:
      - {eval_time: 40s, alertname: CurvewatchMonitorSilent}
      - eval_time: 50s
        alertname: CurvewatchMonitorSilent
        exp_alerts: &silent
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is known to be checking limits
              runbook: docs/guides/runbook.md#curvewatchmonitorsilent
      - eval_time: 15m
        alertname: CurvewatchLimitBreach
        exp_alerts:
          - exp_labels: *breach
            exp_annotations:
              summary: kr 10Y at firm is in breach, at an unknown share of the limit
              runbook: docs/guides/runbook.md#curvewatchlimitbreach
      - eval_time: 15m
        alertname: CurvewatchWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The worker a cannot be scraped
              runbook: docs/guides/runbook.md#curvewatchworkerdown

  - name: an escalation is one alert, which outlasts every worker and ends when the breach is acknowledged
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1 1 stale _x57 1 1}
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: 1 1 stale _x57 0 0}
      - *a-reads
      - {series: 'curvewatch_fault{job="curvewatch", instance="b", part="redis"}', values: 0 0 stale _x57 1 1}
      - {series: *a-breach, values: 1 1 stale _x57 1 1}
      - {series: *b-breach, values: 1 1 stale _x57 1 1}
      - series: &a-escalated curvewatch_breach_escalated{job="curvewatch", instance="a", limit="kr", node="firm", measure="key_rate", bucket="10Y"}
        values: 0 1 stale _x57 1 0
      - series: curvewatch_breach_escalated{job="curvewatch", instance="b", limit="kr", node="firm", measure="key_rate", bucket="10Y"}
        values: 0 1 stale _x57 1 1
    alert_rule_test:
      - {eval_time: 0s, alertname: CurvewatchBreachEscalated}
      - eval_time: 10s
        alertname: CurvewatchBreachEscalated
        exp_alerts: &escalated
          - exp_labels: *breach
            exp_annotations:
              summary: Nobody has acknowledged the breach of kr 10Y at firm
              runbook: docs/guides/runbook.md#curvewatchbreachescalated
      - {eval_time: 9m, alertname: CurvewatchBreachEscalated, exp_alerts: *escalated}
      - {eval_time: 10m, alertname: CurvewatchBreachEscalated, exp_alerts: *escalated}
      # The worker that is cut off from Redis has not heard of the acknowledgement.
      - {eval_time: 10m10s, alertname: CurvewatchBreachEscalated}

  - name: an escalation ends with its breach, even if no worker is ready just then
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1 0}
      - *a-reads
      - {series: *a-breach, values: 1 0}
      - {series: *a-unknown, values: 0 1}
      - {series: *a-escalated, values: 1 stale}
    alert_rule_test:
      - {eval_time: 0s, alertname: CurvewatchBreachEscalated, exp_alerts: *escalated}
      - {eval_time: 10s, alertname: CurvewatchBreachEscalated}

  - name: the monitor is silent when its workers answer but none is ready, whatever another job says
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 0x9}
      - *a-reads
      - {series: 'curvewatch_ready{job="staging", instance="s"}', values: 1x9}
      - {series: 'curvewatch_fault{job="staging", instance="s", part="redis"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 30s, alertname: CurvewatchMonitorSilent, exp_alerts: *silent}

  - name: the monitor is silent when there is nothing to scrape
    interval: 10s
    alert_rule_test:
      - {eval_time: 30s, alertname: CurvewatchMonitorSilent, exp_alerts: *silent}

  - name: an incomplete node and its unknown limit alert, and an older scrape lends it no figure
    interval: 10s
    input_series:
      - *a-ready
      - *a-reads
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: 1x20}
      - *b-reads
      - {series: *a-unknown, values: 1x20}
      - {series: *a-used, values: NaN}
      - {series: *b-ok, values: 1 0x19}
      - {series: *b-unknown, values: 0 1x19}
      - {series: *b-used, values: 0.5 NaN}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="a", node="firm", status="incomplete"}', values: 1x20}
      - {series: 'curvewatch_node_status{job="curvewatch", instance="b", node="firm", status="incomplete"}', values: 0 1x19}
    promql_expr_test:
      - {expr: "limit:curvewatch_utilisation:ratio >= 0", eval_time: 0s, exp_samples: []}
    alert_rule_test:
      - {eval_time: 50s, alertname: CurvewatchNodeIncomplete}
      - eval_time: 1m
        alertname: CurvewatchNodeIncomplete
        exp_alerts:
          - exp_labels: {severity: critical, node: firm}
            exp_annotations:
              summary: The risk of firm leaves out some trades
              runbook: docs/guides/runbook.md#curvewatchnodeincomplete
      - eval_time: 2m
        alertname: CurvewatchLimitUnknown
        exp_alerts:
          - exp_labels: *warning
            exp_annotations:
              summary: kr 10Y at firm cannot be checked
              runbook: docs/guides/runbook.md#curvewatchlimitunknown

  - name: a stale or missing curve alerts through a takeover, and a node that awaits its fixing does not
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1x6 0 1}
      - *a-reads
      - {series: 'curvewatch_node_status{job="curvewatch", instance="a", node="firm", status="stale"}', values: 1x9}
      - {series: 'curvewatch_curve_status{job="curvewatch", instance="a", curve="USD-SOFR", status="ok"}', values: 1x9}
      - {series: 'curvewatch_curve_status{job="curvewatch", instance="a", curve="UST", status="stale"}', values: 1x9}
      - {series: 'curvewatch_curve_status{job="curvewatch", instance="a", curve="TIPS", status="missing"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 50s, alertname: CurvewatchMarketStale}
      - {eval_time: 70s, alertname: CurvewatchNodeIncomplete}
      - eval_time: 70s
        alertname: CurvewatchMarketStale
        exp_alerts:
          - exp_labels: {severity: warning, curve: UST}
            exp_annotations: {summary: The curve UST is stale, runbook: "docs/guides/runbook.md#curvewatchmarketstale"}
          - exp_labels: {severity: warning, curve: TIPS}
            exp_annotations: {summary: The curve TIPS is missing, runbook: "docs/guides/runbook.md#curvewatchmarketstale"}

  - name: rejections are counted once, for ten minutes, and a worker that joins brings none
    interval: 10s
    input_series:
      - *a-ready
      - *a-reads
      - {series: 'curvewatch_ready{job="curvewatch", instance="b"}', values: _ _ 1x118}
      - *b-reads
      - {series: 'curvewatch_rejected_events_total{job="curvewatch", instance="a"}', values: 7x5 10x114}
      - {series: 'curvewatch_rejected_events_total{job="curvewatch", instance="b"}', values: _ _ 7x3 10x114}
    alert_rule_test:
      - {eval_time: 50s, alertname: CurvewatchEventsRejected}
      - eval_time: 1m
        alertname: CurvewatchEventsRejected
        exp_alerts: &rejected
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Events rejected in the last 10 minutes: 3"
              runbook: docs/guides/runbook.md#curvewatcheventsrejected
      - {eval_time: 12m, alertname: CurvewatchEventsRejected}

  - name: events rejected on catching up after a long outage alert
    interval: 10s
    input_series:
      - {series: 'curvewatch_ready{job="curvewatch", instance="a"}', values: 1 0x88 1}
      - *a-reads
      - {series: 'curvewatch_rejected_events_total{job="curvewatch", instance="a"}', values: 7x89 10}
    alert_rule_test:
      - {eval_time: 15m, alertname: CurvewatchEventsRejected, exp_alerts: *rejected}

  - name: a backlog that lasts alerts, through a takeover too, and a burst does not
    interval: 10s
    input_series:
      - {series: 'curvewatch_backlog_seconds{job="curvewatch", instance="a"}', values: 15 15 0 20x6 stale 40 0x9}
    alert_rule_test:
      - {eval_time: 80s, alertname: CurvewatchBacklog}
      - eval_time: 100s
        alertname: CurvewatchBacklog
        exp_alerts: &backlog
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Events are waiting, so limits are checked on old positions
              runbook: docs/guides/runbook.md#curvewatchbacklog
      - {eval_time: 3m, alertname: CurvewatchBacklog}

  - name: an embedded monitor's backlog alerts by its size
    interval: 10s
    input_series:
      - {series: 'curvewatch_backlog_events{job="curvewatch", instance="a"}', values: 15000x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: CurvewatchBacklog, exp_alerts: *backlog}

  - name: uncovered books and trouble with the configuration alert
    interval: 10s
    input_series:
      - *a-ready
      - *a-reads
      - {series: 'curvewatch_uncovered_books{job="curvewatch", instance="a"}', values: 0 2x30}
      - {series: 'curvewatch_config_reload_failed{job="curvewatch", instance="a"}', values: 0x31}
      - {series: 'curvewatch_config_reload_failed{job="curvewatch", instance="b"}', values: 0 1x30}
      - {series: 'curvewatch_config_mismatch{job="curvewatch", instance="a"}', values: 0 1x30}
    alert_rule_test:
      - {eval_time: 1m, alertname: CurvewatchBookUncovered}
      - eval_time: 70s
        alertname: CurvewatchBookUncovered
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Books that no limit covers: 2"
              runbook: docs/guides/runbook.md#curvewatchbookuncovered
      - {eval_time: 30s, alertname: CurvewatchConfigNotLoaded}
      - eval_time: 40s
        alertname: CurvewatchConfigNotLoaded
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The configuration file was refused, and the old limits are in force
              runbook: docs/guides/runbook.md#curvewatchconfignotloaded
      - {eval_time: 5m, alertname: CurvewatchConfigMismatch}
      - eval_time: 310s
        alertname: CurvewatchConfigMismatch
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The workers' configurations differ
              runbook: docs/guides/runbook.md#curvewatchconfigmismatch
