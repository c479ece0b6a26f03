# Broker, agent and console, on the folder deploy/site. docs/deploying.md has the steps.
name: restorer

x-locked-down: &locked-down
  user: "${SITE_OWNER:?set SITE_OWNER to the UID and GID that own deploy/site}"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  broker:
    <<: *locked-down
    image: eclipse-mosquitto:2.0
    working_dir: /site
    command: [mosquitto, -c, mosquitto.conf]
    volumes: ["./site/broker:/site:ro"]
    ports: ["${BROKER_ADDRESS:-127.0.0.1}:8883:8883"]

  agent:
    <<: *locked-down
    build: &build
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, /areas/network.json, --config, /site/restorer.toml, --state-dir, /var/lib/restorer]
    environment:
      RESTORER_LOG__FORMAT: json
      RESTORER_AGENT__MONITOR: 0.0.0.0:9108
    volumes:
      - ./site/agent:/site:ro
      - ./site/areas:/areas:ro
      - journal:/var/lib/restorer
      - agent-kernels:/var/cache/restorer
    ports: ["127.0.0.1:9108:9108"]
    depends_on: [broker]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/readyz', timeout=3)"]
      start_period: 3m

  console:
    <<: *locked-down
    build: *build
    command: [console, /areas/network.json, --config, /site/restorer.toml]
    environment:
      RESTORER_LOG__FORMAT: json
      RESTORER_CONSOLE__HOST: 0.0.0.0
      RESTORER_CONSOLE__USERS: /site/users.json
      RESTORER_CONSOLE__PUBLIC_URL: http://127.0.0.1:8080
    volumes:
      - ./site/console:/site:ro
      - ./site/areas:/areas:ro
      - console-kernels:/var/cache/restorer
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [broker]

volumes:
  journal:
  agent-kernels:
  console-kernels:
