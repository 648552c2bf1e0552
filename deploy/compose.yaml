# docker compose -f deploy/compose.yaml up --detach, then open http://127.0.0.1:4200 and log in with the line from
#   docker compose -f deploy/compose.yaml exec dmcflow cat .local/state/dmcflow/password
services:
  dmcflow:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    # The server listens on the container's interfaces, and the port is published on the host's loopback alone.
    command: ["serve", "water-quick", "--host", "0.0.0.0", "--cron", "0 22 * * *", "--max-minutes", "480"]
    ports:
      - "127.0.0.1:4200:4200"
    volumes:
      - home:/home/dmcflow  # results, the server's history and password, and the compiled kernel
    init: true
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  home:
