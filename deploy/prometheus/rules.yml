# A partition's totals move with it, so a rate is taken of `max by (partition)`: one series for
# each partition, whichever worker shows it.
groups:
  - name: hopwatch
    rules:
      - alert: HopwatchLagging
        expr: max(hopwatch_lag_records) > 10000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanize }} input records wait, so spam alerts come late."

      - alert: HopwatchWorkerStalled
        expr: >-
          hopwatch_owned_partitions > 0
          and hopwatch_lag_records > 0
          and increase(hopwatch_checkpoint_duration_seconds_count[1m]) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Input waits, and {{ $labels.instance }} writes no checkpoint."

      - alert: HopwatchWorkerBlocked
        expr: hopwatch_blocked_activities > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} waits for a server or its disk; its /readyz says which."

      - alert: HopwatchPartitionsUnowned
        expr: max(hopwatch_partitions) - sum(hopwatch_owned_partitions) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Partitions with no worker: {{ $value }}. Verdicts wait for them."

      - alert: HopwatchNoWorker
        expr: absent(hopwatch_partitions)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No worker or watch answers Prometheus.

      - alert: HopwatchDeadLetters
        expr: sum(increase((max by (partition) (hopwatch_dead_letters_total))[10m:10s])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Some input cannot be read: see hopwatch tail dead-letters --all."

      - alert: HopwatchAlertStorm
        expr: sum(increase((max by (partition) (hopwatch_alerts_total))[10m:10s])) > 100
        labels: { severity: warning }
        annotations:
          summary: "Over 100 spam alerts in ten minutes: an outbreak, old logs or a wrong setting."

      - alert: HopwatchDeliveryStuck
        expr: >-
          max by (receiver) (hopwatch_undelivered_alerts) > 0
          and sum by (receiver) (increase(hopwatch_deliveries_total{outcome="delivered"}[1m])) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Spam alerts that wait for the {{ $labels.receiver }}: {{ $value }}."

      - alert: HopwatchAlertsNotDelivered
        expr: >-
          sum by (receiver, outcome)
          (increase(hopwatch_deliveries_total{outcome!="delivered"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.receiver }} missed spam alerts: {{ $labels.outcome }}."

      - alert: HopwatchAccountBlocked
        expr: max(hopwatch_blocked_accounts) > 0
        labels: { severity: warning }
        annotations:
          summary: "Blocked accounts: {{ $value }}. See the page, or hopwatch blocked list."

      - alert: HopwatchPolicyFailsOpen
        expr: >-
          sum by (instance)
          (increase(hopwatch_policy_requests_total{outcome="failed_open"}[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} lets mail through unchecked; its log says why."

      # Some events always wait on a busy server, but only for a moment.
      - alert: HopwatchPolicyEventsStuck
        expr: >-
          min_over_time(hopwatch_policy_unsent_events[2m]) > 0
          and resets(hopwatch_policy_unsent_events[2m]) == 0
          or increase(hopwatch_policy_dropped_events_total[5m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot hand on the mail that Postfix asks it about."

      # A worker that was scaled away is no longer a target, and counts only if it was the last.
      - alert: HopwatchPolicyGone
        expr: >-
          (group by (instance) (last_over_time(hopwatch_policy_unsent_events[1d]))
          and on (instance) up
          unless on (instance) hopwatch_policy_unsent_events)
          or on () (group(last_over_time(hopwatch_policy_unsent_events[1d]))
          unless group(hopwatch_policy_unsent_events))
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: >-
            The policy service is gone from {{ or $labels.instance "every host" }},
            so mail goes through unchecked.
