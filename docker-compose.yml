# Three nodes, with their APIs on 127.0.0.1:4000-4002. docs/settings.md lists the
# variables that this file reads from the environment or from .env.

x-node: &node
  build:
    context: .
    args:
      GO_IMAGE: ${GO_IMAGE:-golang:1.26.8}
      GOPROXY: ${GOPROXY:-}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 15s
  healthcheck:
    test: [CMD, topicmesh, ready]
    interval: 2s
    timeout: 5s
    start_period: 60s

x-settings: &settings
  TOPICS_CLUSTER_SECRET: ${TOPICS_CLUSTER_SECRET:-only-for-trying-topicmesh-out}
  TOPICS_API_KEYS: ${TOPICS_API_KEYS:-}
  # A container must listen beyond its own loopback. Without keys, only the
  # 127.0.0.1 in each port mapping keeps other machines out.
  TOPICS_ALLOW_INSECURE_NO_AUTH: "1"
  TOPICS_JOIN: node1,node2,node3
  TOPICS_BOOTSTRAP_EXPECT: "3"

services:
  node1:
    <<: *node
    environment:
      <<: *settings
      TOPICS_NAME: node1
      TOPICS_ADVERTISE: node1
    ports: ["127.0.0.1:${NODE1_PORT:-4000}:4000"]
    volumes: ["node1:/data"]

  node2:
    <<: *node
    environment:
      <<: *settings
      TOPICS_NAME: node2
      TOPICS_ADVERTISE: node2
    ports: ["127.0.0.1:${NODE2_PORT:-4001}:4000"]
    volumes: ["node2:/data"]

  node3:
    <<: *node
    environment:
      <<: *settings
      TOPICS_NAME: node3
      TOPICS_ADVERTISE: node3
    ports: ["127.0.0.1:${NODE3_PORT:-4002}:4000"]
    volumes: ["node3:/data"]

volumes:
  node1:
  node2:
  node3:
