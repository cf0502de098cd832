# docker compose -f docker/compose.yaml up
services:
  gateway:
    build: {context: .., dockerfile: docker/Dockerfile}
    image: gateway
    # The name in the OPC UA certificate, unless the config has `opcua.advertise`.
    hostname: gateway
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    # Longer than `options.stop_timeout` and `options.safe_timeout` together.
    stop_grace_period: 15s
    ports: ["4840:4840", "5020:5020", "8080:8080"]
    volumes:
      - state:/state
      # Your own plant: a folder, so that a reload sees a file that an editor has replaced.
      # - ./my-plant:/config:ro

  # For a plant with `mqtt: {url: "mqtt://mosquitto"}`.
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro

volumes:
  state:
  broker:
