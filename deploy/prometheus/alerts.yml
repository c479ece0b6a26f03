# Scrape each agent's `monitor` address in a job named restorer, and list this file under rule_files.
groups:
  - name: restorer
    rules:
      - alert: RestorerAgentDown
        expr: up{job="restorer"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer: a fault in its area gets no plan."

      - alert: RestorerBrokerLost
        expr: restorer_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no link to the broker. Its log gives the cause."

      - alert: RestorerJournalFailed
        expr: restorer_journal_ok == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its journal, and has stopped commanding. Is the disk full?"

      - alert: RestorerCommandFailed
        expr: increase(restorer_command_failures_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A switch did not follow a command from {{ $labels.instance }}, and is now locked."

      - alert: RestorerFieldSilent
        expr: restorer_data_age_seconds > 180
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has heard nothing from the field for three minutes. Is the gateway running?"

      - alert: RestorerMessagesRejected
        expr: increase(restorer_rejected_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects messages. The topic agent/rejected gives the reasons."

      - alert: RestorerMessagesDropped
        expr: increase(restorer_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets more messages than its limit, and drops some."

      - alert: RestorerPlansSlow
        expr: histogram_quantile(0.9, rate(restorer_plan_seconds_bucket{stage="final"}[30m])) > 2
        labels: {severity: warning}
        annotations:
          summary: "One plan set in ten from {{ $labels.instance }} takes over two seconds."

      - alert: RestorerBudgetSpent
        expr: rate(restorer_budget_used_ratio_sum[1h]) / rate(restorer_budget_used_ratio_count[1h]) > 0.95
        labels: {severity: info}
        annotations:
          summary: "Searches on {{ $labels.instance }} use their whole budget. A larger one may find better plans."
