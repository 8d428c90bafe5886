# Written from ../../source/rules.py.
apiVersion: 1
groups:
- orgId: 1
  name: Voltyard
  folder: Voltyard
  interval: 1m
  rules:
  - uid: voltyard-silent
    title: The controller is silent
    condition: C
    for: 5m
    noDataState: Alerting
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: nothing is logged. If the daemon is down, chargers run at their fallback power.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT 1 - count("alerts") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(2m), "site" fill(0)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-not-ready
    title: A vehicle may not be ready
    condition: C
    for: 3m
    noDataState: OK
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: see Fleet readiness for which one, and by how much.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_not_ready") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site"
          fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-over-limit
    title: Import is above the limit
    condition: C
    for: 2m
    noDataState: OK
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: the mean of each minute is over 1 % above the import limit.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT mean("grid_kw") - 1.01 * mean("import_limit_kw") FROM "depot" WHERE "run" = 'live' AND $timeFilter GROUP
          BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-blind
    title: No meter is reporting
    condition: C
    for: 2m
    noDataState: OK
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: chargers run at their fallback power. Check the meters and the broker.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("blind") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-gateway
    title: The gateway is gone or passes no command on
    condition: C
    for: 3m
    noDataState: OK
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: its chargers run at their fallback power, or uncontrolled.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_gateway") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site"
          fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-broker
    title: The broker refuses a subscription
    condition: C
    for: 3m
    noDataState: OK
    execErrState: Error
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.site }}: some messages do not arrive. Check the rights of the controller''s login.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_broker") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-charger-fault
    title: A charger reports a fault
    condition: C
    for: 3m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: the alert log in Controller health has its error code.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_charger_fault") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site"
          fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-charger-reports
    title: A charger meters no power, or two report one vehicle
    condition: C
    for: 10m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: the alert log in Controller health names them.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_charger_unmetered") + last("alerts_duplicate_vehicle") FROM "health" WHERE "run" = 'live'
          AND $timeFilter GROUP BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-service
    title: A part of the daemon keeps failing
    condition: C
    for: 5m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: control goes on. The alert log in Controller health names the part.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_service") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site"
          fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-chargers
    title: A charger is silent or does not follow
    condition: C
    for: 10m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: the alert log in Controller health names it.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_charger_silent") + last("alerts_not_following") FROM "health" WHERE "run" = 'live' AND
          $timeFilter GROUP BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-planner
    title: Planning fails
    condition: C
    for: 15m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: vehicles still charge, but not at the lowest cost.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_solver_fallback") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m),
          "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-prices
    title: No price is published
    condition: C
    for: 30m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: plans use forecast prices. Check the price feed.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_stale_prices") FROM "health" WHERE "run" = 'live' AND $timeFilter GROUP BY time(1m), "site"
          fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
  - uid: voltyard-storage
    title: State or points cannot be kept
    condition: C
    for: 5m
    noDataState: OK
    execErrState: Error
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }}: the alert log in Controller health has the cause.'
    data:
    - refId: A
      datasourceUid: voltyard-influxdb
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: voltyard-influxdb
        rawQuery: true
        query: SELECT last("alerts_storage") + last("alerts_database") FROM "health" WHERE "run" = 'live' AND $timeFilter
          GROUP BY time(1m), "site" fill(none)
        resultFormat: time_series
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 300
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
