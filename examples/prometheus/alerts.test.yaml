# Each rule fires for Alpha once its time has passed, and never for another partner.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: 'pcf_partner_state{job="vpcf", partner="Alpha", state="down"}'
        values: 1x5
      - series: 'pcf_partner_state{job="vpcf", partner="Beta", state="down"}'
        values: 0x5
      - series: 'pcf_partner_state{job="vpcf", partner="Beta", state="up"}'
        values: 1x5
    alert_rule_test:
      - {alertname: PartnerDown, eval_time: 1m, exp_alerts: []}
      - alertname: PartnerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: vpcf, partner: Alpha, severity: critical}
            exp_annotations: {summary: "Alpha does not answer; GET /partners has its last error"}
  - interval: 1m
    input_series:
      - series: 'pcf_partner_backlog{job="vpcf", partner="Alpha", instance="a"}'
        values: 600x9
      - series: 'pcf_partner_backlog{job="vpcf", partner="Alpha", instance="b"}'
        values: 600x9
      - series: 'pcf_partner_backlog{job="vpcf", partner="Beta"}'
        values: 600x9
    alert_rule_test:
      - {alertname: PartnerBacklog, eval_time: 4m, exp_alerts: []}
      - alertname: PartnerBacklog
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: vpcf, partner: Alpha, severity: warning}
            exp_annotations: {summary: "1200 UEs wait for Alpha"}
  - interval: 1m
    input_series:
      - series: 'pcf_deliveries_total{job="vpcf", partner="Alpha", outcome="complete"}'
        values: 0+7x30
      - series: 'pcf_deliveries_total{job="vpcf", partner="Alpha", outcome="rejected"}'
        values: 0+3x30
      - series: 'pcf_deliveries_total{job="vpcf", partner="Beta", outcome="complete"}'
        values: 0+9x30
      - series: 'pcf_deliveries_total{job="vpcf", partner="Beta", outcome="failed"}'
        values: 0+1x30
      - series: 'pcf_deliveries_total{job="vpcf", partner="Small", outcome="failed"}'
        values: 0+1x30
    alert_rule_test:
      - {alertname: PartnerDeliveriesFail, eval_time: 9m, exp_alerts: []}
      - alertname: PartnerDeliveriesFail
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: vpcf, partner: Alpha, severity: warning}
            exp_annotations: {summary: "Over a fifth of the deliveries of Alpha do not complete"}
  - interval: 1m
    input_series:
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Alpha", le="10.0"}'
        values: 0+5x30
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Alpha", le="40.0"}'
        values: 0+10x30
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Alpha", le="+Inf"}'
        values: 0+10x30
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Beta", le="10.0"}'
        values: 0+10x30
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Beta", le="40.0"}'
        values: 0+10x30
      - series: 'pcf_delivery_duration_seconds_bucket{job="vpcf", partner="Beta", le="+Inf"}'
        values: 0+10x30
    alert_rule_test:
      - {alertname: PartnerDeliveriesSlow, eval_time: 9m, exp_alerts: []}
      - alertname: PartnerDeliveriesSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: vpcf, partner: Alpha, severity: warning}
            exp_annotations: {summary: "Over a tenth of the results for Alpha take more than 10 s"}
