# Laid over docker-compose.yml, this puts the ward on the internet under one domain name.
# See docs/operators/containers.md.

x-front: &front
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment:
    WARD_DOMAIN: ${WARD_DOMAIN:?put the ward's domain name in .env}

services:
  https:
    <<: *front
    image: caddy:2
    command: [caddy, run, --config, /etc/front/Caddyfile]
    cap_add: [NET_BIND_SERVICE]
    ports: ["80:80", "443:443"]
    volumes: ["certificates:/data", "caddy:/config", "./deploy/compose:/etc/front:ro"]

  mqtts:
    <<: *front
    image: nginx:stable
    command:
      - sh
      - -c
      - sed "s/WARD_DOMAIN/$$WARD_DOMAIN/g" /etc/front/mqtt.conf > /tmp/mqtt.conf && exec nginx -e stderr -c /tmp/mqtt.conf
    cap_add: [SETGID, SETUID]
    ports: ["8883:8883"]
    volumes: ["certificates:/data:ro", "./deploy/compose:/etc/front:ro"]
    ulimits:
      nofile: 65536

  ingest:
    environment:
      OXIWARD_PUBLIC_URL: https://${WARD_DOMAIN:?put the ward's domain name in .env}

  api:
    environment:
      OXIWARD_PUBLIC_URL: https://${WARD_DOMAIN:?put the ward's domain name in .env}
      OXIWARD_MQTT_PUBLIC_PORT: "8883"
      OXIWARD_MQTT_PUBLIC_TLS: "true"
      # Compose's own network. Caddy discards what a visitor claims to have been forwarded for.
      OXIWARD_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16

volumes:
  certificates:
  caddy:
