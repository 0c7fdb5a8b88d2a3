# docker compose up --detach --wait                    Kafka, Redis, two workers, Prometheus, Grafana
# docker compose --profile demo up --detach --wait     the same, fed with generated mail
# See docs/production.md for passwords, scaling and upgrades.
name: hopwatch

x-hopwatch: &hopwatch
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - hopwatch-secrets:/secrets/hopwatch:ro
  environment:
    HOPWATCH_KAFKA: kafka:19092
    HOPWATCH_REDIS: redis://redis:6379
    HOPWATCH_CONFIG: /secrets/hopwatch/settings.toml
    # These come from the shell, or from a file .env beside this one.
    HOPWATCH_ALERTMANAGER:
    HOPWATCH_BLOCKS_ONLY:
    HOPWATCH_BLOCK_FOR:
    HOPWATCH_DIRECTED:
    HOPWATCH_EMAIL:
    HOPWATCH_EMAIL_FROM:
    HOPWATCH_ENFORCE:
    HOPWATCH_EPSILON:
    HOPWATCH_ERROR:
    HOPWATCH_EXEMPT:
    HOPWATCH_FILTER_BITS:
    HOPWATCH_FILTER_ERROR:
    HOPWATCH_GRACE:
    HOPWATCH_INPUT_TOPIC:
    HOPWATCH_JUDGE_INBOUND:
    HOPWATCH_K:
    HOPWATCH_KEEP:
    HOPWATCH_LOCAL_DOMAIN:
    HOPWATCH_PARTITIONS:
    HOPWATCH_PHI:
    HOPWATCH_POLICY_ALLOW:
    HOPWATCH_POLICY_HOST:
    HOPWATCH_POLICY_PORT:
    HOPWATCH_RECIPIENT_KEY:
    HOPWATCH_RETENTION:
    HOPWATCH_RULE:
    HOPWATCH_SEED:
    HOPWATCH_SENDER_KEY:
    HOPWATCH_SENSITIVITY:
    HOPWATCH_SESSION_TIMEOUT:
    HOPWATCH_SKETCH:
    HOPWATCH_SLACK:
    HOPWATCH_SMTP:
    HOPWATCH_THRESHOLD:
    HOPWATCH_TIME_KEY:
    HOPWATCH_TOP:
    HOPWATCH_WARM_UP:
    HOPWATCH_WEBHOOK:
    HOPWATCH_WINDOW:

x-service: &service
  restart: unless-stopped
  logging:
    driver: local # rotates, which the default does not

services:
  secrets:
    image: &redis-image redis:7.4.7-alpine # for its shell
    entrypoint: [sh, /etc/make-secrets.sh, /secrets]
    network_mode: none
    volumes:
      - ./deploy/make-secrets.sh:/etc/make-secrets.sh:ro
      - grafana-secrets:/secrets/grafana
      - hopwatch-secrets:/secrets/hopwatch
      - prometheus-secrets:/secrets/prometheus
      - redis-secrets:/secrets/redis

  kafka:
    <<: *service
    image: apache/kafka:4.3.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # An early producer would otherwise make the input topic, with one partition.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    volumes:
      - kafka:/var/lib/kafka/data
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 20s
      timeout: 20s
      start_period: 2m

  redis:
    <<: *service
    image: *redis-image
    command: [redis-server, /etc/redis.conf]
    volumes:
      - ./deploy/redis.conf:/etc/redis.conf:ro
      - redis-secrets:/secrets/redis:ro
      - redis:/data
    depends_on: &after-secrets
      secrets: { condition: service_completed_successfully }
    healthcheck:
      test:
        - CMD-SHELL
        - REDISCLI_AUTH=$$(cat /secrets/redis/password) redis-cli -p 6379 ping | grep -q PONG
      interval: 5s
      start_period: 5m

  worker:
    <<: [*service, *hopwatch]
    deploy:
      replicas: 2
    ports: ["127.0.0.1::8040"] # any free one: docker compose port worker 8040
    depends_on:
      kafka: { condition: service_healthy }
      redis: { condition: service_healthy }
    stop_grace_period: 15s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from http.client import HTTPConnection as C;
          c = C("127.0.0.1", 8040); c.request("GET", "/readyz");
          r = c.getresponse(); print(r.read().decode()); exit(r.status != 200)
      interval: 10s
      timeout: 5s
      start_period: 5m

  demo:
    <<: *hopwatch
    profiles: [demo]
    command: [demo, --publish]
    depends_on:
      worker: { condition: service_healthy }

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus-secrets:/secrets/prometheus:ro
      - prometheus:/prometheus
    depends_on: *after-secrets
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      start_period: 1m

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/grafana/password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pipeline.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - grafana-secrets:/secrets/grafana:ro
      - grafana:/var/lib/grafana
    depends_on: *after-secrets
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 2m

volumes:
  kafka:
  redis:
  prometheus:
  grafana:
  grafana-secrets:
  hopwatch-secrets:
  prometheus-secrets:
  redis-secrets:
