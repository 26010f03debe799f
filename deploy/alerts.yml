# Prometheus alert rules. `promtool test rules alerts-test.yml` tests them.
groups:
  - name: qosroute
    rules:
      - alert: QosrouteDown
        expr: up{job="qosroute"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The server cannot be scraped
      - alert: QosrouteStoreFailing
        expr: increase(qosroute_store_commit_failures_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The store cannot be written, so changes are refused and the topology ages
      - alert: QosrouteWriterStuck
        expr: qosroute_changes_longest_wait_seconds > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Changes get no reply; look at the disk
      - alert: QosrouteReservationsUnrouted
        expr: qosroute_reservations_unrouted > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some reservations have no path
      - alert: QosrouteReservationsUnprotected
        expr: qosroute_reservations_unprotected > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some protected reservations have no standby
      - alert: QosrouteOverloaded
        expr: >-
          rate(qosroute_calls_refused_total{code="resource_exhausted"}[5m]) > 0.1
          or rate(qosroute_query_errors_total{code="resource_exhausted"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls meet a limit, which their errors name
      - alert: QosrouteAccessDenied
        expr: >-
          sum without (code) (rate(qosroute_calls_refused_total{code=~"unauthenticated|permission_denied"}[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls are refused for their credentials; the debug log has their addresses
      - alert: QosrouteReloadFailed
        expr: qosroute_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: The last reload failed, so the old credentials are still in force
      - alert: QosrouteAnswersUnproved
        expr: >-
          sum without (verdict, answered_by) (rate(qosroute_queries_total{verdict=~"feasible|unknown",answered_by!="lsra"}[5m]))
          / sum without (verdict, answered_by) (rate(qosroute_queries_total[5m])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of answers are not proved; unless clients name heuristics, raise search_budget
      - alert: QosrouteTablesLagging
        expr: qosroute_table_lag_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The tables are not being rebuilt, so answers are slower
      - alert: QosrouteCertificateExpiring
        expr: qosroute_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: The server's certificate expires within two weeks
      - alert: QosroutePeerDown
        expr: qosroute_peers_down > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A neighbouring domain's server is silent; `qosroute domains` says which
      - alert: QosrouteGroupMemberStale
        expr: qosroute_group_staleness_seconds > 10
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A member is out of touch with its group; `qosroute status` says why
      - alert: QosrouteGroupLeaderless
        expr: max by (job) (qosroute_group_leading and qosroute_group_members > 0) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No member of the group leads, so changes are refused
      - alert: QosrouteEtcdNotCompacted
        expr: increase(qosroute_group_compaction_failures_total[1h]) > 2
        labels: {severity: warning}
        annotations:
          summary: The leader cannot free room in etcd, whose quota will fill; its log says why
