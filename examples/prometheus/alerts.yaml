# Alerting rules for vpcf and hpcf. The thresholds are starting points.
# Check them with: promtool test rules alerts.test.yaml
groups:
  - name: roaming-pcf
    rules:
      - alert: PartnerDown
        expr: max by (job, partner) (pcf_partner_state{state="down"}) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.partner }} does not answer; GET /partners has its last error"
      - alert: PartnerBacklog
        expr: sum by (job, partner) (pcf_partner_backlog) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} UEs wait for {{ $labels.partner }}"
      - alert: PartnerDeliveriesFail
        expr: >
          sum by (job, partner) (rate(pcf_deliveries_total{outcome!="complete"}[10m]))
          / sum by (job, partner) (rate(pcf_deliveries_total[10m])) > 0.2
          and sum by (job, partner) (increase(pcf_deliveries_total[10m])) >= 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of the deliveries of {{ $labels.partner }} do not complete"
      - alert: PartnerDeliveriesSlow
        expr: >
          histogram_quantile(0.9,
            sum by (job, partner, le) (rate(pcf_delivery_duration_seconds_bucket[10m]))) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the results for {{ $labels.partner }} take more than 10 s"
