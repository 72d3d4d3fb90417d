# A simulated rig, its supervisor and PostgreSQL; see docs/how-to/deployment.md.
name: kaibel

x-kaibel: &kaibel
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  sim:
    <<: *kaibel
    command: [kaibel, sim, rig.toml, --allow-remote]
    networks: [field]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('sim', 5020), 2).close()"]
      interval: 5s
      start_period: 60s

  supervisor:
    <<: *kaibel
    command: [kaibel, run, rig.toml, --host, "0.0.0.0", --port, "8000"]
    environment:
      KAIBEL_DATABASE_URL: postgresql://kaibel@database:5432/kaibel
      # Kept out of the URL, where some characters would need escaping.
      PGPASSWORD: ${KAIBEL_DATABASE_PASSWORD:?set it to a password of your own}
      KAIBEL_TOKEN: ${KAIBEL_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/rig/data"]
    networks: [default, field, storage]
    # It stops before these do, and so can read its outputs back and store its last records.
    depends_on:
      sim: { condition: service_healthy }
      database: { condition: service_healthy }
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 60s

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: kaibel
      POSTGRES_PASSWORD: ${KAIBEL_DATABASE_PASSWORD:?set it to a password of your own}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [storage]
    # Over TCP, which stays closed while the image is still creating the database.
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, kaibel]
      interval: 5s
      start_period: 60s

# Modbus has no login, so only the supervisor may reach the rig.
networks:
  field: { internal: true }
  storage: { internal: true }

volumes:
  data:
  database:
