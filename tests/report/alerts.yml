# For `promtool test rules`: each alert fires when it should, and only then.
rule_files: [../../config/alerts.yml]
tests:
  - name: a healthy proxy with old counts is quiet
    interval: 1m
    input_series:
      - { series: 'up{job="fbaudit"}', values: 1x130 }
      - { series: 'fbaudit_range_used_ratio{field="ID"}', values: 0.79x130 }
      - { series: 'fbaudit_findings_total{severity="critical"}', values: 7x130 }
      - { series: 'fbaudit_findings_total{severity="info"}', values: 0+9x130 }
      - { series: 'fbaudit_unaudited_connections_total{cause="encrypted"}', values: 3x130 }
      - { series: 'fbaudit_gaps_total{cause="no-catalog"}', values: 1x130 }
      - { series: 'fbaudit_gaps_total{cause="failed-login"}', values: 0+1x130 }
      - { series: fbaudit_lost_records_total, values: 5x130 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 2h, exp_samples: [] }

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

  - name: one event is enough, even the first of a new series
    interval: 1m
    input_series:
      - { series: 'up{job="fbaudit"}', values: 1x70 0x9 }
      - { series: 'fbaudit_findings_total{severity="critical"}', values: 0x70 1x9 }
      - { series: 'fbaudit_findings_total{rule="rounded-on-write", severity="warning"}', values: 0x70 1x9 }
      - { series: 'fbaudit_unaudited_connections_total{cause="new"}', values: _x70 1x9 }
      - { series: 'fbaudit_unaudited_connections_total{cause="old"}', values: 1x70 2x9 }
      - { series: 'fbaudit_gaps_total{cause="no-catalog"}', values: _x70 1x9 }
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
