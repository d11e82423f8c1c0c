# POSTGRES_PASSWORD=... docker compose -f conf/compose.yaml up --build
# The password goes into a URL, so keep it to letters and digits.
services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: app
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes:
      - data:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=app]
      interval: 2s
      retries: 30

  pgencore:
    build: ..
    environment:
      DATABASE_URL: postgres://app:${POSTGRES_PASSWORD}@postgres/app
      PGENCORE_DEFAULT_POOL_SIZE: "20"
    ports:
      - 127.0.0.1:6432:6432
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than shutdown_timeout, which is 25 s.
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  data:
