# Sends every alert to one webhook. `logins.py init` copies this to provisioning/alerting/ if .env sets the address.
# It is not there from the start, since Grafana does not start with an empty address, and since a provisioned policy
# replaces those that were made by hand.
apiVersion: 1
contactPoints:
  - orgId: 1
    name: Voltyard
    receivers:
      - uid: voltyard-webhook
        type: webhook
        settings:
          url: $GRAFANA_WEBHOOK_URL
policies:
  - orgId: 1
    receiver: Voltyard
    group_by: [alertname, site]
