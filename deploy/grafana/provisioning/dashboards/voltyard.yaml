apiVersion: 1
providers:
  - name: Voltyard
    folder: Voltyard
    type: file
    allowUiUpdates: false
    options:
      path: /var/lib/grafana/dashboards
