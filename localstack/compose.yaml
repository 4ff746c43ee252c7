# LocalStack in place of MiniStack. UNTESTED: the project's tests run without Docker.
#
#   LOCALSTACK_AUTH_TOKEN=... docker compose --file localstack/compose.yaml up --detach
#   cargo lambda build --release
#   NIGHTBELL_BIN_DIR=target/lambda localstack/up --endpoint http://127.0.0.1:4566
name: nightbell

services:
  localstack:
    image: localstack/localstack
    ports: ["127.0.0.1:4566:4566"]
    environment:
      LOCALSTACK_AUTH_TOKEN: ${LOCALSTACK_AUTH_TOKEN:?LocalStack's image needs a token}
      # The functions run in containers of their own, and must reach the services below.
      LAMBDA_DOCKER_NETWORK: nightbell_default
    volumes: ["/var/run/docker.sock:/var/run/docker.sock"]

  prometheus:
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --web.enable-remote-write-receiver]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
