# For `promtool test rules`: each alert fires when it should, and only then.
rule_files: [../../config/alerts.yml]
tests:
  - name: a healthy proxy with old counts is quiet
    interval: 1m
    input_series:
      - { series: 'up{job="fbaudit"}', values: 1x130 }
      - { series: fbaudit_uptime_seconds, values: 0+60x130 }
      - { series: 'fbaudit_range_used_ratio{field="ID"}', values: 0.79x130 }
      - { series: 'fbaudit_findings_total{severity="critical"}', values: 7x130 }
      - { series: 'fbaudit_findings_total{severity="info"}', values: 0+9x130 }
      - { series: 'fbaudit_unaudited_connections_total{cause="encrypted"}', values: 3x130 }
      - { series: 'fbaudit_gaps_total{cause="no-catalog"}', values: 1x130 }
      - { series: 'fbaudit_gaps_total{cause="failed-login"}', values: 0+1x130 }
      - { series: fbaudit_lost_records_total, values: 5x130 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 2h, exp_samples: [] }

  - name: a proxy that has just started is quiet
    interval: 1m
    input_series:
      - { series: fbaudit_uptime_seconds, values: 5+60x5 }
      - { series: 'fbaudit_findings_total{severity="critical"}', values: 0x5 }
      - { series: 'fbaudit_findings_total{rule="rounded-on-write", severity="warning"}', values: 0x5 }
      - { series: 'fbaudit_unaudited_connections_total{cause="encrypted"}', values: 0x5 }
      - { series: 'fbaudit_gaps_total{cause="no-catalog"}', values: 0x5 }
      - { series: fbaudit_lost_records_total, values: 0x5 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 5m, exp_samples: [] }

  - name: a filling range is a warning, then critical
    interval: 1m
    input_series:
      - series: fbaudit_range_used_ratio{database="shop", relation="ORDERS", field="ID", generator="G"}
        values: 0.8 0.96
    alert_rule_test:
      - alertname: FbauditRangeFilling
        eval_time: 0m
        exp_alerts:
          - exp_labels: { severity: warning, database: shop, relation: ORDERS, field: ID, generator: G }
            exp_annotations: { summary: "shop: ORDERS.ID (G) uses 80% of its range" }
      - { alertname: FbauditRangeAlmostFull, eval_time: 0m }
      - { alertname: FbauditRangeFilling, eval_time: 1m }
      - alertname: FbauditRangeAlmostFull
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, database: shop, relation: ORDERS, field: ID, generator: G }
            exp_annotations: { summary: "shop: ORDERS.ID (G) uses 96% of its range" }

  - name: one event is enough
    interval: 1m
    input_series:
      - { series: 'up{job="fbaudit"}', values: 1x70 0x9 }
      - { series: 'fbaudit_findings_total{severity="critical"}', values: 0x70 1x9 }
      - { series: 'fbaudit_findings_total{rule="rounded-on-write", severity="warning"}', values: 0x70 1x9 }
      - { series: 'fbaudit_unaudited_connections_total{cause="new"}', values: 0x70 1x9 }
      - { series: 'fbaudit_unaudited_connections_total{cause="old"}', values: 1x70 2x9 }
      - { series: 'fbaudit_gaps_total{cause="no-catalog"}', values: 0x70 1x9 }
      - { series: 'fbaudit_gaps_total{cause="stale-login"}', values: 1x70 2x9 }
      - { series: fbaudit_lost_records_total, values: 0x70 1x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 75m
        exp_samples:
          - { labels: '{alertname="FbauditDown"}', value: 1 }
          - { labels: '{alertname="FbauditCriticalFinding"}', value: 1 }
          - { labels: '{alertname="FbauditRoundingOnWrite"}', value: 1 }
          - { labels: '{alertname="FbauditUnauditedConnections"}', value: 2 }
          - { labels: '{alertname="FbauditAuditImpaired"}', value: 2 }
          - { labels: '{alertname="FbauditLosingRecords"}', value: 1 }

  - name: an event between a restart and the first scrape is seen, on that proxy alone
    interval: 1m
    input_series:
      - { series: 'fbaudit_uptime_seconds{instance="a"}', values: 9000+60x70 5+60x9 }
      - { series: 'fbaudit_findings_total{instance="a", severity="critical"}', values: 1x80 }
      - { series: 'fbaudit_findings_total{instance="a", rule="rounded-on-write", severity="warning"}', values: 1x80 }
      - { series: 'fbaudit_unaudited_connections_total{instance="a", cause="encrypted"}', values: 1x80 }
      - { series: 'fbaudit_gaps_total{instance="a", cause="stale-login"}', values: 1x80 }
      - { series: 'fbaudit_lost_records_total{instance="a"}', values: 1x80 }
      - { series: 'fbaudit_uptime_seconds{instance="b"}', values: 9000+60x80 }
      - { series: 'fbaudit_lost_records_total{instance="b"}', values: 1x80 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 70m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 75m
        exp_samples:
          - { labels: '{alertname="FbauditCriticalFinding"}', value: 1 }
          - { labels: '{alertname="FbauditRoundingOnWrite"}', value: 1 }
          - { labels: '{alertname="FbauditUnauditedConnections"}', value: 1 }
          - { labels: '{alertname="FbauditAuditImpaired"}', value: 1 }
          - { labels: '{alertname="FbauditLosingRecords"}', value: 1 }
