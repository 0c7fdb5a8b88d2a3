# For `promtool test rules`. A check with no exp_alerts expects silence.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 10s

tests:
  - name: every worker shows the whole lag, so it is not added up
    interval: 1m
    input_series:
      - { series: 'hopwatch_lag_records{instance="a"}', values: 6000x9 20000x10 }
      - { series: 'hopwatch_lag_records{instance="b"}', values: 6000x9 20000x10 }
    alert_rule_test:
      - { alertname: HopwatchLagging, eval_time: 14m }
      - alertname: HopwatchLagging
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "20k input records wait, so spam alerts come late." }

  - name: a worker is stalled only if it has partitions and input waits
    interval: 10s
    input_series:
      - { series: 'hopwatch_lag_records{instance="stuck"}', values: 0x29 5x30 }
      - { series: 'hopwatch_lag_records{instance="busy"}', values: 0x29 5x30 }
      - { series: 'hopwatch_lag_records{instance="standby"}', values: 0x29 5x30 }
      - { series: 'hopwatch_owned_partitions{instance="stuck"}', values: 1x60 }
      - { series: 'hopwatch_owned_partitions{instance="busy"}', values: 1x60 }
      - { series: 'hopwatch_owned_partitions{instance="standby"}', values: 0x60 }
      - { series: 'hopwatch_checkpoint_duration_seconds_count{instance="stuck"}', values: 7x60 }
      - { series: 'hopwatch_checkpoint_duration_seconds_count{instance="busy"}', values: 7x29 8+1x30 }
      - { series: 'hopwatch_checkpoint_duration_seconds_count{instance="standby"}', values: 0x60 }
    alert_rule_test:
      - { alertname: HopwatchWorkerStalled, eval_time: 6m }
      - alertname: HopwatchWorkerStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, instance: stuck }
            exp_annotations: { summary: "Input waits, and stuck writes no checkpoint." }

  - name: a short outage passes in silence
    interval: 1m
    input_series:
      - { series: 'hopwatch_blocked_activities{instance="a"}', values: 0 2 0 0 2 2 2 2 }
    alert_rule_test:
      - { alertname: HopwatchWorkerBlocked, eval_time: 1m50s }
      - alertname: HopwatchWorkerBlocked
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a waits for a server or its disk; its /readyz says which." }

  - name: one worker goes and its partitions stay unowned, then the other goes
    interval: 1m
    input_series:
      - { series: 'hopwatch_partitions{instance="a"}', values: 4x6 stale }
      - { series: 'hopwatch_partitions{instance="b"}', values: 4x14 stale }
      - { series: 'hopwatch_owned_partitions{instance="a"}', values: 2x6 stale }
      - { series: 'hopwatch_owned_partitions{instance="b"}', values: 2x14 stale }
    alert_rule_test:
      - { alertname: HopwatchPartitionsUnowned, eval_time: 6m }
      - { alertname: HopwatchNoWorker, eval_time: 14m }
      - alertname: HopwatchPartitionsUnowned
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Partitions with no worker: 2. Verdicts wait for them." }
      - alertname: HopwatchNoWorker
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No worker or watch answers Prometheus. }

  - name: totals that move to another worker and back are no increase
    interval: 1m
    input_series:
      - series: hopwatch_dead_letters_total{instance="a", partition="0"}
        values: 9 9 9 stale _ 9 9 9 10 10
      - series: hopwatch_dead_letters_total{instance="b", partition="0"}
        values: _ _ 9 9 9 9 stale
      - series: hopwatch_alerts_total{instance="a", partition="0"}
        values: 500 500 500 stale _ 560 560 560 620 620
      - series: hopwatch_alerts_total{instance="b", partition="0"}
        values: _ _ 500 530 560 560 stale
    alert_rule_test:
      - { alertname: HopwatchDeadLetters, eval_time: 7m }
      - { alertname: HopwatchAlertStorm, eval_time: 7m }
      - alertname: HopwatchDeadLetters
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Some input cannot be read: see hopwatch tail dead-letters --all."
      - alertname: HopwatchAlertStorm
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Over 100 spam alerts in ten minutes: an outbreak, old logs or a wrong setting."

  - name: a backlog that drains is not stuck
    interval: 10s
    input_series:
      - { series: 'hopwatch_undelivered_alerts{receiver="webhook"}', values: 3x60 }
      - { series: 'hopwatch_undelivered_alerts{receiver="alertmanager"}', values: 900-1x60 }
      - { series: 'hopwatch_deliveries_total{receiver="webhook", outcome="delivered"}', values: 5x60 }
      - series: hopwatch_deliveries_total{receiver="alertmanager", outcome="delivered"}
        values: 0+1x60
      - series: hopwatch_deliveries_total{receiver="alertmanager", outcome="refused"}
        values: 0x29 1x30
    alert_rule_test:
      - { alertname: HopwatchAlertsNotDelivered, eval_time: 4m }
      - alertname: HopwatchDeliveryStuck
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, receiver: webhook }
            exp_annotations: { summary: "Spam alerts that wait for the webhook: 3." }
      - alertname: HopwatchAlertsNotDelivered
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, receiver: alertmanager, outcome: refused }
            exp_annotations: { summary: "The alertmanager missed spam alerts: refused." }

  - name: every worker shows all blocks, so they are not added up
    interval: 1m
    input_series:
      - { series: 'hopwatch_blocked_accounts{instance="a"}', values: 0 2 0 }
      - { series: 'hopwatch_blocked_accounts{instance="b"}', values: 0 2 0 }
    alert_rule_test:
      - { alertname: HopwatchAccountBlocked, eval_time: 30s }
      - alertname: HopwatchAccountBlocked
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Blocked accounts: 2. See the page, or hopwatch blocked list."
      - { alertname: HopwatchAccountBlocked, eval_time: 2m30s }

  - name: one request that fails open is enough
    interval: 1m
    input_series:
      - { series: 'hopwatch_policy_requests_total{instance="a", outcome="passed"}', values: 0+9x12 }
      - series: hopwatch_policy_requests_total{instance="a", outcome="failed_open"}
        values: 0x3 1x9
    alert_rule_test:
      - { alertname: HopwatchPolicyFailsOpen, eval_time: 3m }
      - alertname: HopwatchPolicyFailsOpen
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "a lets mail through unchecked; its log says why." }
      - { alertname: HopwatchPolicyFailsOpen, eval_time: 11m }

  - name: events that come and go are not stuck
    interval: 1m
    input_series:
      - { series: 'hopwatch_policy_unsent_events{instance="busy"}', values: 9 4 9 4 9 4 9 4 9 }
      - { series: 'hopwatch_policy_unsent_events{instance="idle"}', values: 0x8 }
      - { series: 'hopwatch_policy_unsent_events{instance="stuck"}', values: 0 0 1 1 1 2 2 2 2 }
      - { series: 'hopwatch_policy_dropped_events_total{instance="idle"}', values: 3x8 }
      - { series: 'hopwatch_policy_dropped_events_total{instance="lossy"}', values: 0x4 7x3 }
    alert_rule_test:
      - { alertname: HopwatchPolicyEventsStuck, eval_time: 4m }
      - alertname: HopwatchPolicyEventsStuck
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, instance: stuck }
            exp_annotations:
              summary: stuck cannot hand on the mail that Postfix asks it about.
          - exp_labels: { severity: critical, instance: lossy }
            exp_annotations:
              summary: lossy cannot hand on the mail that Postfix asks it about.

  - name: a policy service is scaled away, one dies, and then no target is left
    interval: 1m
    input_series:
      - { series: 'up{instance="never"}', values: 1x20 }
      - { series: 'up{instance="scaled"}', values: 1x1 stale }
      - { series: 'hopwatch_policy_unsent_events{instance="scaled"}', values: 0x1 stale }
      - { series: 'up{instance="dead"}', values: 1x5 0x4 stale }
      - { series: 'hopwatch_policy_unsent_events{instance="dead"}', values: 0x5 stale }
      - { series: 'up{instance="last"}', values: 1x12 stale }
      - { series: 'hopwatch_policy_unsent_events{instance="last"}', values: 0x12 stale }
    alert_rule_test:
      - { alertname: HopwatchPolicyGone, eval_time: 7m }
      - alertname: HopwatchPolicyGone
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical, instance: dead }
            exp_annotations:
              summary: The policy service is gone from dead, so mail goes through unchecked.
      - alertname: HopwatchPolicyGone
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: The policy service is gone from every host, so mail goes through unchecked.

  - name: a site with no policy service misses none
    input_series:
      - { series: 'up{instance="a"}', values: 1x10 }
    alert_rule_test:
      - { alertname: HopwatchPolicyGone, eval_time: 9m }
