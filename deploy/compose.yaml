# Run `python3 logins.py init` first: it writes .env, the broker's passwords and site/site.toml.
# docs/commissioning.md has the rest. Keep changes of your own in compose.override.yaml.
name: voltyard

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

# What every process of Voltyard's own has in common.
x-voltyard: &voltyard
  <<: *service
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes: ["./site:/etc/voltyard:ro"]
  depends_on: [mosquitto]

services:
  controller:
    <<: *voltyard
    command:
      - run
      - /etc/voltyard/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.username=controller
      - --set=storage.directory=/var/lib/voltyard
      - --set=web.listen=0.0.0.0:8420
      - --set=influxdb.url=http://influxdb:8086
      - --set=influxdb.org=voltyard
      - --set=influxdb.bucket=voltyard
    environment: &controller-secrets
      VOLTYARD_MQTT_PASSWORD: ${VOLTYARD_MQTT_PASSWORD:?run logins.py init}
      VOLTYARD_WEB_TOKEN: ${VOLTYARD_WEB_TOKEN:?run logins.py init}
      VOLTYARD_INFLUXDB_TOKEN: ${VOLTYARD_INFLUXDB_TOKEN:?run logins.py init}
      VOLTYARD_ENTSOE_TOKEN: ${VOLTYARD_ENTSOE_TOKEN:-}
    volumes: ["./site:/etc/voltyard:ro", "state:/var/lib/voltyard"]
    ports: ["${WEB_ADDRESS:-127.0.0.1}:8420:8420"]
    stop_grace_period: 30s

  # For OCPP chargers and Modbus devices, after `logins.py add gateway`. It does not restart with the controller.
  gateway:
    <<: *voltyard
    profiles: [gateway]
    command:
      - gateway
      - /etc/voltyard/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.username=gateway
      - --set=storage.directory=/var/lib/voltyard
      - --set=ocpp.listen=0.0.0.0:9000
    environment:
      VOLTYARD_MQTT_PASSWORD: ${GATEWAY_MQTT_PASSWORD:-}
      VOLTYARD_OCPP_PASSWORD: ${VOLTYARD_OCPP_PASSWORD:?run logins.py init}
    volumes: ["./site:/etc/voltyard:ro", "gateway:/var/lib/voltyard"]
    ports: ["${OCPP_ADDRESS:-127.0.0.1}:9000:9000"]
    # The image's check asks the controller's page.
    healthcheck: { disable: true }
    stop_grace_period: 30s

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    volumes: ["./mosquitto:/etc/mosquitto:ro", "mosquitto:/mosquitto/data"]
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: voltyard
      DOCKER_INFLUXDB_INIT_BUCKET: voltyard
      DOCKER_INFLUXDB_INIT_RETENTION: ${INFLUXDB_RETENTION:-400d}
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run logins.py init}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${VOLTYARD_INFLUXDB_TOKEN:?run logins.py init}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]
    ports: ["${INFLUXDB_ADDRESS:-127.0.0.1}:8086:8086"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run logins.py init}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GRAFANA_WEBHOOK_URL: ${GRAFANA_WEBHOOK_URL:-}
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_BUCKET: voltyard
      INFLUXDB_TOKEN: ${VOLTYARD_INFLUXDB_TOKEN:?run logins.py init}
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    depends_on: [influxdb]

  # docker compose run --rm check [--live]
  check:
    <<: *voltyard
    profiles: [tools]
    entrypoint:
      - voltyard
      - check
      - /etc/voltyard/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.username=controller
      - --set=storage.directory=/var/lib/voltyard
    command: []
    environment: *controller-secrets
    healthcheck: { disable: true }
    restart: "no"

  # It has no login until `logins.py add simulator`, so it cannot feed a real depot made-up readings by accident.
  simulator:
    <<: *voltyard
    profiles: [simulator]
    command:
      - simulate
      - /etc/voltyard/site.toml
      - --set=mqtt.host=mosquitto
      - --set=mqtt.username=simulator
    environment:
      VOLTYARD_MQTT_PASSWORD: ${SIMULATOR_MQTT_PASSWORD:-}
    healthcheck: { disable: true }

volumes:
  state:
  gateway:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
