# Three KurrentDB nodes, two writer candidates, two API nodes and a projector. ../README.md says how to start it.
name: engram-kurrentdb

x-node: &node
  image: engram
  build: { context: ../.., dockerfile: infra/Dockerfile }
  # A node that cannot reach the log ends, and is started again.
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on: [kurrent1, kurrent2, kurrent3]
  configs: [{ source: engram, target: /etc/engram/engram.yaml }]
  secrets: [{ source: signing_key, target: /data/signing.key }]

x-database: &database
  image: kurrentplatform/kurrentdb:25.1
  restart: unless-stopped

x-database-settings: &database-settings
  KURRENTDB_CLUSTER_SIZE: 3
  KURRENTDB_DISCOVER_VIA_DNS: "false"
  # No TLS and no accounts: the database is reachable only on this project's own network.
  KURRENTDB_INSECURE: "true"
  KURRENTDB_NODE_IP: 0.0.0.0
  KURRENTDB_REPLICATION_IP: 0.0.0.0
  KURRENTDB_TELEMETRY_OPTOUT: "true"

services:
  kurrent1:
    <<: *database
    environment:
      <<: *database-settings
      KURRENTDB_NODE_HOST_ADVERTISE_AS: kurrent1
      KURRENTDB_REPLICATION_HOST_ADVERTISE_AS: kurrent1
      KURRENTDB_GOSSIP_SEED: kurrent2:2113,kurrent3:2113
    volumes: ["kurrent1:/var/lib/kurrentdb"]
  kurrent2:
    <<: *database
    environment:
      <<: *database-settings
      KURRENTDB_NODE_HOST_ADVERTISE_AS: kurrent2
      KURRENTDB_REPLICATION_HOST_ADVERTISE_AS: kurrent2
      KURRENTDB_GOSSIP_SEED: kurrent1:2113,kurrent3:2113
    volumes: ["kurrent2:/var/lib/kurrentdb"]
  kurrent3:
    <<: *database
    environment:
      <<: *database-settings
      KURRENTDB_NODE_HOST_ADVERTISE_AS: kurrent3
      KURRENTDB_REPLICATION_HOST_ADVERTISE_AS: kurrent3
      KURRENTDB_GOSSIP_SEED: kurrent1:2113,kurrent2:2113
    volumes: ["kurrent3:/var/lib/kurrentdb"]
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
  kurrent1:
  kurrent2:
  kurrent3:
  writer1:
  writer2:
  api1:
  api2:
  projector:
  media:
