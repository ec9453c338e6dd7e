# Example Prometheus rules. Every replica reports the same figures for a calibrator, hence the `max by`.
groups:
  - name: sccp-service
    rules:
      - alert: SccpDown
        expr: up{job="sccp"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: SccpDatabaseDown
        expr: sccp_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no database: it predicts from its last tables and refuses writes."

      - alert: SccpServerErrors
        expr: >-
          sum by (route) (rate(sccp_requests_total{status=~"5.."}[5m]))
          / sum by (route) (rate(sccp_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.route }} fail."

      - alert: SccpSlowPredict
        expr: >-
          histogram_quantile(0.99, sum by (le) (
            rate(sccp_request_seconds_bucket{route="/v1/calibrators/{name}/predict"}[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One predict in a hundred takes over {{ $value | humanizeDuration }}."

  - name: sccp-calibrators
    rules:
      - alert: SccpCoverageAlarm
        expr: max by (calibrator) (sccp_coverage_alarm) == 1
        labels: {severity: critical}
        annotations:
          summary: "The recent intervals of {{ $labels.calibrator }} miss far too often. Recalibrate, or use tracking."

      - alert: SccpDrift
        # A hint: most real streams drift a little, and are still covered.
        expr: max by (calibrator) (sccp_drift_alarm) == 1
        labels: {severity: info}
        annotations:
          summary: "The outcomes of {{ $labels.calibrator }} have drifted. Look at its coverage."

      - alert: SccpUnderCoverage
        # The margin keeps a figure that is looked at every minute from crossing the line by chance.
        expr: >-
          max by (calibrator) (sccp_target_coverage - sccp_coverage_upper) > 0.02
          and max by (calibrator) (sccp_scored_outcomes) >= 500
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The intervals of {{ $labels.calibrator }} cover less than they should."

      - alert: SccpTableBehind
        expr: >-
          max by (calibrator) (sccp_unfitted_observations) > 0
          and max by (calibrator) (sccp_table_age_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pairs arrive for {{ $labels.calibrator }}, but its served table is old: pinned, or refits fail."

      - alert: SccpPendingNearLimit
        # 80% of the default SCCP_MAX_PENDING, past which predicts with new ids get 429.
        expr: max by (calibrator) (sccp_pending_predictions) > 800000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} predictions of {{ $labels.calibrator }} await their outcome."
