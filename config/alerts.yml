# Prometheus alert rules for fbaudit. They expect its scrape job to be named "fbaudit".
#
# Every counter starts at 0, but increase() cannot see what was counted between a start and the first
# scrape, such as a stale password. The halves with fbaudit_uptime_seconds catch that.

groups:
  - name: fbaudit
    rules:
      - alert: FbauditDown
        expr: up{job="fbaudit"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "fbaudit on {{ $labels.instance }} does not answer, so its clients may be cut off"

      - alert: FbauditRangeAlmostFull
        expr: fbaudit_range_used_ratio >= 0.95
        labels: { severity: critical }
        annotations: &range
          summary: >-
            {{ $labels.database }}: {{ $labels.relation }}.{{ $labels.field }}
            {{- with $labels.generator }} ({{ . }}){{ end }} uses {{ $value | humanizePercentage }} of its range

      - alert: FbauditRangeFilling
        expr: fbaudit_range_used_ratio >= 0.8 < 0.95
        labels: { severity: warning }
        annotations: *range

      - alert: FbauditCriticalFinding
        expr: >-
          increase(fbaudit_findings_total{severity="critical"}[15m]) > 0
          or (fbaudit_findings_total{severity="critical"} > 0
          and on (job, instance) fbaudit_uptime_seconds < 900)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.rule }}: run fbaudit report --severity critical"

      - alert: FbauditRoundingOnWrite
        expr: >-
          increase(fbaudit_findings_total{rule="rounded-on-write", severity="warning"}[1h]) > 0
          or (fbaudit_findings_total{rule="rounded-on-write", severity="warning"} > 0
          and on (job, instance) fbaudit_uptime_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "Values are being rounded as they are stored: run fbaudit report"

      - alert: FbauditUnauditedConnections
        expr: >-
          increase(fbaudit_unaudited_connections_total[1h]) > 0
          or (fbaudit_unaudited_connections_total > 0
          and on (job, instance) fbaudit_uptime_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "Connections pass without audit ({{ $labels.cause }}): fbaudit report has the cure"

      - alert: FbauditAuditImpaired
        expr: >-
          increase(fbaudit_gaps_total{cause=~"no-catalog|stale-login"}[1h]) > 0
          or (fbaudit_gaps_total{cause=~"no-catalog|stale-login"} > 0
          and on (job, instance) fbaudit_uptime_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "The audit is incomplete ({{ $labels.cause }}): run fbaudit check"

      - alert: FbauditLosingRecords
        expr: >-
          increase(fbaudit_lost_records_total[15m]) > 0
          or (fbaudit_lost_records_total > 0
          and on (job, instance) fbaudit_uptime_seconds < 900)
        labels: { severity: critical }
        annotations:
          summary: "Records do not reach the audit log: look at its disk"
