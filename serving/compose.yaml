# tqml with PostgreSQL. Starting it is described in docs/deployment.md.
name: tqml

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tqml
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tqml]
      interval: 2s
      retries: 30

  tqml:
    build:
      context: ..
      dockerfile: serving/Dockerfile
    restart: unless-stopped
    init: true
    stop_grace_period: 40s
    depends_on:
      database:
        condition: service_healthy
    environment:
      TQML_DATABASE_URL: postgresql://tqml@database/tqml
      # Apart from the URL, so that it needs no escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD}
    ports:
      - "8000:8000"
    volumes:
      - workspace:/var/lib/tqml

volumes:
  database:
  workspace:
