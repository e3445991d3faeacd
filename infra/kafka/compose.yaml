# Three Kafka brokers, two writer candidates, two API nodes and a projector. ../README.md says how to start it.
name: engram-kafka

x-node: &node
  image: engram
  build: { context: ../.., dockerfile: infra/Dockerfile }
  # A node that cannot reach the log ends, and is started again.
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on: [kafka1, kafka2, kafka3]
  configs: [{ source: engram, target: /etc/engram/engram.yaml }]
  secrets: [{ source: signing_key, target: /data/signing.key }]

x-broker: &broker
  image: apache/kafka:4.1.0
  restart: unless-stopped

x-broker-settings: &broker-settings
  CLUSTER_ID: ZW5ncmFtLWthZmthLTAwMQ
  KAFKA_PROCESS_ROLES: broker,controller
  KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka1:9093,2@kafka2:9093,3@kafka3:9093
  KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
  KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
  KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
  KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
  KAFKA_LOG_DIRS: /var/lib/kafka/data

services:
  kafka1:
    <<: *broker
    environment:
      <<: *broker-settings
      KAFKA_NODE_ID: 1
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka1:9092
    volumes: ["kafka1:/var/lib/kafka/data"]
  kafka2:
    <<: *broker
    environment:
      <<: *broker-settings
      KAFKA_NODE_ID: 2
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka2:9092
    volumes: ["kafka2:/var/lib/kafka/data"]
  kafka3:
    <<: *broker
    environment:
      <<: *broker-settings
      KAFKA_NODE_ID: 3
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka3:9092
    volumes: ["kafka3:/var/lib/kafka/data"]
  writer1:
    <<: *node
    hostname: writer1
    command: [serve, --role, "writer,sender", --config, /etc/engram/engram.yaml]
    volumes: ["writer1:/data", "media:/media"]
  writer2:
    <<: *node
    hostname: writer2
    command: [serve, --role, "writer,sender", --config, /etc/engram/engram.yaml]
    volumes: ["writer2:/data", "media:/media"]
  api1:
    <<: *node
    hostname: api1
    command: [serve, --role, api, --config, /etc/engram/engram.yaml]
    volumes: ["api1:/data", "media:/media"]
    ports: ["127.0.0.1:8008:8008"]
  api2:
    <<: *node
    hostname: api2
    command: [serve, --role, api, --config, /etc/engram/engram.yaml]
    volumes: ["api2:/data", "media:/media"]
    ports: ["127.0.0.1:8009:8008"]
  projector:
    <<: *node
    hostname: projector
    command: [project, --config, /etc/engram/engram.yaml]
    volumes: ["projector:/data", "media:/media"]

configs:
  engram: { file: engram.yaml }

secrets:
  signing_key: { file: signing.key }

volumes:
  kafka1:
  kafka2:
  kafka3:
  writer1:
  writer2:
  api1:
  api2:
  projector:
  media:
