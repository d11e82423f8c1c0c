# Prometheus alert rules, for a scrape job named pgencore. The thresholds are starting points.
groups:
  - name: pgencore
    rules:
      - alert: PgencoreDown
        expr: up{job="pgencore"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: PgencoreClientsWaiting
        expr: pgencore_max_wait_seconds > 1 unless pgencore_paused == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Clients of {{ $labels.database }}/{{ $labels.user }} wait for a backend."
          description: The pool is too small, pinned, or cut off from its server. See SHOW POOLS.
      - alert: PgencoreLeftPaused
        expr: pgencore_paused == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.database }} is still paused. RESUME ends that."
      - alert: PgencoreNearClientLimit
        expr: pgencore_client_connections / (pgencore_max_client_connections > 0) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of max_client_conn."
      - alert: PgencorePoolMostlyPinned
        expr: pgencore_pinned_backends / (pgencore_pool_size > 0) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over half of {{ $labels.database }}/{{ $labels.user }} is pinned. See SHOW PINS."
      - alert: PgencoreConflictsReachClients
        expr: sum without (reason) (rate(pgencore_retry_give_ups_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Clients of {{ $labels.database }}/{{ $labels.user }} get 40001 or 40P01."
          description: SHOW RETRIES gives the reasons, and SHOW CONFLICTS the statements.
