# One node with the embedded log.
name: engram

services:
  engram:
    image: engram
    build: { context: ../.., dockerfile: infra/Dockerfile }
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:8008:8008"]
    configs: [{ source: engram, target: /etc/engram/engram.yaml }]
    volumes: ["data:/data"]

configs:
  engram: { file: engram.yaml }

volumes:
  data:
