# InfluxQL, since it is the one language that InfluxDB 1.x, 2.x and 3 share.
# Grafana fills the variables from its environment. For a login to 1.8, the token is "username:password".
apiVersion: 1
datasources:
  - name: Voltyard
    uid: voltyard-influxdb
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    isDefault: true
    editable: false
    jsonData:
      version: InfluxQL
      dbName: $INFLUXDB_BUCKET
      httpMode: GET
      httpHeaderName1: Authorization
      timeInterval: 10s
    secureJsonData:
      httpHeaderValue1: Token $INFLUXDB_TOKEN
