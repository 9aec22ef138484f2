# One series and one alert for each limit, node and curve, however many workers report it.
groups:
  # One group, since each rule reads what those above it have just recorded.
  - name: curvewatch
    rules:
      # 1 for a ready worker, 0 for one that still reads Redis, -1 for one that shows only what it last read.
      - record: instance:curvewatch_standing
        expr: |
          max by (instance) (curvewatch_ready{job="curvewatch"})
          - max by (instance) (curvewatch_fault{job="curvewatch", part="redis"})

      - record: instance:curvewatch_believed
        expr: instance:curvewatch_standing == scalar(max(instance:curvewatch_standing))

      - record: instance:curvewatch_ready
        expr: instance:curvewatch_standing == 1

      # 0 ok, 1 warning, 2 unknown, 3 breach. A limit that no worker reports while none is ready is carried
      # on as unknown, or in breach if it was: were the series to end, its alert would be sent as resolved.
      - record: limit:curvewatch_state:code
        expr: |
          max by (limit, node, measure, bucket) (
            (
                 0 * (curvewatch_limit_state{job="curvewatch", state="ok"} == 1)
              or 1 * (curvewatch_limit_state{job="curvewatch", state="warning"} == 1)
              or 2 * (curvewatch_limit_state{job="curvewatch", state="unknown"} == 1)
              or 3 * (curvewatch_limit_state{job="curvewatch", state="breach"} == 1)
            )
            and on (instance) instance:curvewatch_believed
          )
          or (clamp_min(limit:curvewatch_state:code, 2) unless on () curvewatch_ready{job="curvewatch"} == 1)

      # The state before the limit became unknown, as it does in every takeover.
      - record: limit:curvewatch_state:last_known
        expr: |
          limit:curvewatch_state:code != 2
          or (limit:curvewatch_state:last_known and limit:curvewatch_state:code)

      # NaN unless a ready worker vouches for it. `max` alone would prefer any number to NaN.
      - record: limit:curvewatch_utilisation:ratio
        expr: |
          (
            max by (limit, node, measure, bucket) (
              curvewatch_limit_utilisation_ratio{job="curvewatch"} and on (instance) instance:curvewatch_ready
            )
            unless limit:curvewatch_state:code == 2
          )
          or limit:curvewatch_state:code * NaN

      # For each open breach, 1 while it is escalated. Carried on as its state is, for the same reason.
      - record: limit:curvewatch_breach:escalated
        expr: |
          (
            max by (limit, node, measure, bucket) (
              curvewatch_breach_escalated{job="curvewatch"} and on (instance) instance:curvewatch_believed
            )
            or (limit:curvewatch_breach:escalated unless on () instance:curvewatch_ready)
          )
          and limit:curvewatch_state:code == 3

      # 0 ok, 1 stale, 2 incomplete.
      - record: node:curvewatch_status:code
        expr: |
          max by (node) (
            (
                 0 * (curvewatch_node_status{job="curvewatch", status="ok"} == 1)
              or 1 * (curvewatch_node_status{job="curvewatch", status="stale"} == 1)
              or 2 * (curvewatch_node_status{job="curvewatch", status="incomplete"} == 1)
            )
            and on (instance) instance:curvewatch_believed
          )
          or (clamp_min(node:curvewatch_status:code, 2) unless on () curvewatch_ready{job="curvewatch"} == 1)

      # 0 ok, 1 stale, 2 missing. While no worker is ready, trouble is carried on and ok becomes NaN.
      - record: curve:curvewatch_status:code
        expr: |
          max by (curve) (
            (
                 0 * (curvewatch_curve_status{job="curvewatch", status="ok"} == 1)
              or 1 * (curvewatch_curve_status{job="curvewatch", status="stale"} == 1)
              or 2 * (curvewatch_curve_status{job="curvewatch", status="missing"} == 1)
            )
            and on (instance) instance:curvewatch_ready
          )
          or (
            (curve:curvewatch_status:code > 0 or curve:curvewatch_status:code * NaN)
            unless on () instance:curvewatch_ready
          )

      # Carried through an outage, so that what is rejected on catching up shows as a rise.
      - record: cluster:curvewatch_rejected_events:total
        expr: |
          max(curvewatch_rejected_events_total{job="curvewatch"} and on (instance) instance:curvewatch_ready)
          or cluster:curvewatch_rejected_events:total

      - alert: CurvewatchLimitBreach
        expr: limit:curvewatch_utilisation:ratio and limit:curvewatch_state:code == 3
        labels: {severity: critical}
        annotations:
          # NaN is the one value that differs from itself.
          summary: >-
            {{ $labels.limit }}{{ with $labels.bucket }} {{ . }}{{ end }} at {{ $labels.node }} is in breach,
            at {{ if eq $value $value }}{{ humanizePercentage $value }}{{ else }}an unknown share{{ end }} of the limit
          runbook: docs/guides/runbook.md#curvewatchlimitbreach

      # The monitor has done the waiting, for workflow.escalate_after_seconds.
      - alert: CurvewatchBreachEscalated
        expr: limit:curvewatch_breach:escalated == 1
        labels: {severity: critical}
        annotations:
          summary: >-
            Nobody has acknowledged the breach of
            {{ $labels.limit }}{{ with $labels.bucket }} {{ . }}{{ end }} at {{ $labels.node }}
          runbook: docs/guides/runbook.md#curvewatchbreachescalated

      # It stays on through a breach, which inhibits it, so that getting worse is never sent as resolved.
      - alert: CurvewatchLimitWarning
        expr: limit:curvewatch_state:last_known >= 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.limit }}{{ with $labels.bucket }} {{ . }}{{ end }} at {{ $labels.node }} is past its warning level
          runbook: docs/guides/runbook.md#curvewatchlimitwarning

      # This and the next wait longer than a takeover, and than the alerts that inhibit them.
      - alert: CurvewatchLimitUnknown
        expr: limit:curvewatch_state:code == 2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.limit }}{{ with $labels.bucket }} {{ . }}{{ end }} at {{ $labels.node }} cannot be checked
          runbook: docs/guides/runbook.md#curvewatchlimitunknown

      - alert: CurvewatchNodeIncomplete
        expr: node:curvewatch_status:code == 2
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The risk of {{ $labels.node }} leaves out some trades"
          runbook: docs/guides/runbook.md#curvewatchnodeincomplete

      # By curve, since a node is stale every morning until the fixing arrives.
      - alert: CurvewatchMarketStale
        expr: curve:curvewatch_status:code > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The curve {{ $labels.curve }} is {{ if eq $value 2.0 }}missing{{ else }}stale{{ end }}"
          runbook: docs/guides/runbook.md#curvewatchmarketstale

      # Not increase(): a worker scraped a moment earlier can lower the count, which it would take for a reset.
      - alert: CurvewatchEventsRejected
        expr: cluster:curvewatch_rejected_events:total - min_over_time(cluster:curvewatch_rejected_events:total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Events rejected in the last 10 minutes: {{ $value }}"
          runbook: docs/guides/runbook.md#curvewatcheventsrejected

      - alert: CurvewatchBookUncovered
        expr: max(curvewatch_uncovered_books{job="curvewatch"} and on (instance) instance:curvewatch_believed) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Books that no limit covers: {{ $value }}"
          runbook: docs/guides/runbook.md#curvewatchbookuncovered

      # An embedded monitor reports only the count. Both series are absent during a takeover.
      - alert: CurvewatchBacklog
        expr: max(curvewatch_backlog_seconds{job="curvewatch"}) > 10 or max(curvewatch_backlog_events{job="curvewatch"}) > 10000
        for: 1m
        keep_firing_for: 30s
        labels: {severity: critical}
        annotations:
          summary: Events are waiting, so limits are checked on old positions
          runbook: docs/guides/runbook.md#curvewatchbacklog

      # It also holds when there is no target, or the token is refused.
      - alert: CurvewatchMonitorSilent
        expr: absent(instance:curvewatch_ready)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No worker is known to be checking limits
          runbook: docs/guides/runbook.md#curvewatchmonitorsilent

      - alert: CurvewatchWorkerDown
        expr: max by (instance) (up{job="curvewatch"}) unless instance:curvewatch_ready
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The worker {{ $labels.instance }} {{ if eq $value 0.0 }}cannot be scraped{{ else }}is not ready{{ end }}"
          runbook: docs/guides/runbook.md#curvewatchworkerdown

      - alert: CurvewatchPartFailing
        expr: sum by (part) (curvewatch_fault{job="curvewatch"}) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Workers on which the part {{ $labels.part }} is failing: {{ $value }}"
          runbook: docs/guides/runbook.md#curvewatchpartfailing

      - alert: CurvewatchConfigNotLoaded
        expr: max(curvewatch_config_reload_failed{job="curvewatch"}) == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: The configuration file was refused, and the old limits are in force
          runbook: docs/guides/runbook.md#curvewatchconfignotloaded

      # A ConfigMap reaches each pod at its own time, a minute or two after it changes.
      - alert: CurvewatchConfigMismatch
        expr: max(curvewatch_config_mismatch{job="curvewatch"} and on (instance) instance:curvewatch_believed) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The workers' configurations differ
          runbook: docs/guides/runbook.md#curvewatchconfigmismatch
